package gate

import (
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/postern-ssh/postern/internal/duplex"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

const (
	maxFetchRequest = 64 << 20
	maxPush         = 8 << 30
	// maxRepoServices bounds the git processes that one sandbox has the gateway's machine run at once.
	maxRepoServices = 4
)

var errNoRepo = fault.New(fault.NotFound, "no repo is registered at that path; an admin can register one with `repo add`")

// openRepo checks and audits a request for a path. A sandbox may fetch any that is registered, as its user could
// open any and a submodule may need one; it may push only to its own. No other file of the gateway's machine is addressable.
func (p *proxy) openRepo(path, service string, push bool) (local repo.Local, err error) {
	a, remote := p.access.Load(), repo.Remote{Scheme: repo.File, Path: path}
	permissions, err := p.gate.Catalog.Permissions(remote)
	switch {
	case err != nil:
		return local, err
	case !permissions.Trusted:
		err = errNoRepo
	case a.Scope.Side != store.PersonSide && (push || remote != a.Remote):
		err = fault.New(fault.Denied, "the agent side may only fetch the workspace's own repo; do this on the person side")
	case push && (!permissions.Writable || remote != a.Remote):
		err = fault.New(fault.Denied, "this repo is read-only; an admin can accept pushes with `repo add NAME PATH --writable`")
	default:
		if local, err = repo.OpenLocal(path, p.gate.Catalog.Private); err == nil && push {
			err = repo.CheckPush(path)
		}
	}
	if err != nil {
		p.audit(a, policy.Denied, path, fault.Message(err))
		return local, err
	}
	p.audit(a, policy.Allowed, path, service+" on a registered path")
	return local, nil
}

// takeService waits for one of the sandbox's maxRepoServices.
func (p *proxy) takeService(ctx context.Context) (release func(), err error) {
	select {
	case p.services <- struct{}{}:
		return func() { <-p.services }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// serveRepo speaks git's smart HTTP for registered paths.
func (p *proxy) serveRepo(w http.ResponseWriter, r *http.Request) error {
	if base, call, ok := strings.Cut(r.URL.Path, ".git"+lfsInfix); ok {
		p.serveLFS(w, r, base+".git", call)
		return nil
	}
	path, advertise := strings.CutSuffix(r.URL.Path, "/info/refs")
	service := r.URL.Query().Get("service")
	if slash := strings.LastIndex(path, "/"); !advertise && slash >= 0 {
		path, service = path[:slash], path[slash+1:]
	}
	push := service == "git-receive-pack"
	if !push && service != "git-upload-pack" || advertise == (r.Method == http.MethodPost) {
		p.audit(p.access.Load(), policy.Denied, path, fault.Message(errNoRepo))
		return errNoRepo
	}
	release, err := p.takeService(r.Context())
	if err != nil {
		return err
	}
	defer release()
	local, err := p.openRepo(path, service, push)
	if err != nil {
		return err
	}
	protocol := r.Header.Get("Git-Protocol")
	flags, kind := []string{"--stateless-rpc"}, "result"
	if advertise {
		flags, kind = append(flags, "--advertise-refs"), "advertisement"
	}
	cmd := local.Service(r.Context(), strings.TrimPrefix(service, "git-"), protocol, flags...)
	w, r = duplex.Enable(w, r)
	if !advertise {
		if cmd.Stdin, err = requestBody(r, push); err != nil {
			p.refuse(w, err)
			return nil
		}
	}
	w.Header().Set("Content-Type", "application/x-"+service+"-"+kind)
	w.Header().Set("Cache-Control", "no-cache")
	if advertise && (push || !strings.Contains(protocol, "version=2")) {
		_, _ = io.WriteString(w, repo.PacketLine("# service="+service+"\n")+"0000")
	}
	cmd.Stdout = flushing{w, http.NewResponseController(w)}
	if err := cmd.Run(); err != nil && p.logs.Allow() {
		// The status line has gone out; git reports the cut stream itself.
		p.gate.Log.Warn("serving a repo failed", "workspace", p.access.Load().Scope.Workspace, "path", path, "service", service, "error", err)
	}
	return nil
}

func requestBody(r *http.Request, push bool) (body io.Reader, err error) {
	body = r.Body
	if encoding := r.Header.Get("Content-Encoding"); encoding == "gzip" || encoding == "x-gzip" {
		if body, err = gzip.NewReader(body); err != nil {
			return nil, fault.New(fault.Invalid, "the request is not valid gzip")
		}
	}
	if push {
		return io.LimitReader(body, maxPush), nil
	}
	return io.LimitReader(body, maxFetchRequest), nil
}

// flushing passes git's progress and keepalive packets on as they come.
type flushing struct {
	w          io.Writer
	controller *http.ResponseController
}

func (f flushing) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	if err != nil {
		return n, err
	}
	return n, f.controller.Flush()
}
