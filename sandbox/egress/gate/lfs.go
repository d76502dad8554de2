package gate

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// See docs/api in git-lfs's source for the protocol.
const (
	lfsMediaType = "application/vnd.git-lfs+json"
	lfsInfix     = "/info/lfs/"
	maxLFSBatch  = 256 << 10 // git-lfs asks for 100 objects at a time, which take 10 KiB
)

type lfsBatch struct {
	Operation string      `json:"operation,omitempty"`
	Objects   []lfsObject `json:"objects"`
}

type lfsObject struct {
	ID            string               `json:"oid"`
	Size          int64                `json:"size"`
	Authenticated bool                 `json:"authenticated"` // git-lfs need not look for a credential
	Actions       map[string]lfsAction `json:"actions,omitempty"`
	Error         *lfsError            `json:"error,omitempty"`
}

type lfsAction struct {
	URL string `json:"href"`
}

type lfsError struct {
	Code    int    `json:"code,omitempty"`
	Message string `json:"message"`
}

// serveLFS serves the large files of a registered path, to those who may fetch from it or push to it.
func (p *proxy) serveLFS(w http.ResponseWriter, r *http.Request, base, call string) {
	// git-lfs adds .git to a URL that does not end so.
	path := strings.TrimSuffix(base, ".git")
	if own := p.access.Load().Remote; own.Scheme != repo.File || own.Path != path {
		if permissions, _ := p.gate.Catalog.Permissions(repo.Remote{Scheme: repo.File, Path: base}); permissions.Trusted {
			path = base
		}
	}
	var err error
	switch id, isObject := strings.CutPrefix(call, "objects/"); {
	case call == "objects/batch" && r.Method == http.MethodPost:
		err = p.answerBatch(w, r, path, base)
	case isObject && (r.Method == http.MethodGet || r.Method == http.MethodPut):
		err = p.transferLargeFile(w, r, path, id)
	default:
		err = fault.New(fault.NotFound, "a repo on the gateway's machine has no LFS locks")
	}
	if err != nil {
		status, message := p.explain(err)
		w.Header().Set("Content-Type", lfsMediaType)
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(lfsError{Message: message})
	}
}

func (p *proxy) answerBatch(w http.ResponseWriter, r *http.Request, path, base string) error {
	release, err := p.takeService(r.Context())
	if err != nil {
		return err
	}
	defer release()
	var batch lfsBatch
	if json.NewDecoder(io.LimitReader(r.Body, maxLFSBatch)).Decode(&batch) != nil || batch.Operation != "download" && batch.Operation != "upload" {
		return fault.New(fault.Invalid, "that is not an LFS batch request of up to %d KiB; send it with git-lfs, and leave lfs.transfer.batchSize unset", maxLFSBatch>>10)
	}
	upload := batch.Operation == "upload"
	local, err := p.openRepo(path, "LFS "+batch.Operation, upload)
	if err != nil {
		return err
	}
	for i, asked := range batch.Objects {
		object := lfsObject{ID: asked.ID, Size: asked.Size, Authenticated: true}
		file, missing := local.OpenLargeFile(asked.ID)
		if missing == nil {
			_ = file.Close()
		}
		if (missing != nil) == upload {
			link := url.URL{Scheme: repo.HTTP, Host: repo.PathHost, Path: base + lfsInfix + "objects/" + asked.ID}
			object.Actions = map[string]lfsAction{batch.Operation: {link.String()}}
		} else if missing != nil {
			object.Error = &lfsError{http.StatusNotFound, "postern: " + fault.Message(missing)}
		}
		batch.Objects[i] = object
	}
	w.Header().Set("Content-Type", lfsMediaType)
	_ = json.NewEncoder(w).Encode(lfsBatch{Objects: batch.Objects})
	return nil
}

func (p *proxy) transferLargeFile(w http.ResponseWriter, r *http.Request, path, id string) error {
	release, err := p.takeService(r.Context())
	if err != nil {
		return err
	}
	upload := r.Method == http.MethodPut
	local, err := p.openRepo(path, "LFS transfer", upload)
	release() // the rest runs no git, and git-lfs gives up on a transfer that has to wait for others
	if err != nil {
		return err
	} else if upload {
		return local.PutLargeFile(id, io.LimitReader(r.Body, maxPush))
	}
	file, err := local.OpenLargeFile(id)
	if err != nil {
		return err
	}
	defer file.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, file)
	return nil
}
