package repo

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/private"
)

// Local is a repo on the gateway's machine that had nothing private in it when it was opened. It is for one request.
type Local struct {
	path    string
	common  string // the folder with its objects; empty if there is none
	private private.Set
}

// OpenLocal refuses a repo that would have git read or write anything under one of the private roots.
func OpenLocal(path string, privateRoots []string) (Local, error) {
	set := private.Scan(privateRoots...)
	common, err := layout{set, map[string]bool{}, map[string]bool{}}.find(path)
	switch {
	case errors.Is(err, private.ErrPrivate):
		return Local{}, fault.New(fault.Denied, "the repo at %s is in the gateway's data folder or another private place, or leads there by a link, a mount or borrowed objects. An admin should register a repo that lies outside", path)
	case errors.Is(err, fs.ErrPermission):
		return Local{}, errUnreadable(err, path)
	case err != nil:
		return Local{}, fault.Wrap(err, fault.Invalid, "the gateway cannot follow the links of the repo at %s; an admin should check it with git fsck, and read the gateway's log", path)
	}
	return Local{path, common, set}, nil
}

func errUnreadable(cause error, path string) error {
	return fault.Wrap(cause, fault.Denied, "the gateway's user may not read %s; an admin should grant read access, and under systemd check that ProtectHome does not hide it", path)
}

// Service returns the git command that serves the repo: service is
// "upload-pack" or "receive-pack", and protocol is the client's Git-Protocol.
func (l Local) Service(ctx context.Context, service, protocol string, flags ...string) *exec.Cmd {
	args := []string{
		"-c", "safe.directory=*", // an admin registered the path, whoever owns it
		"-c", "transfer.hideRefs=refs/stash", // the stash of whoever works in a registered checkout
		"-c", "receive.fsckObjects=true",
		service,
	}
	cmd := exec.CommandContext(ctx, "git", append(append(args, flags...), "--", l.path)...)
	// The repo's hooks get none of the gateway's variables.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + os.Getenv("HOME")}
	// A partial clone would fetch what it lacks from any path that its settings name.
	cmd.Env = append(cmd.Env, "GIT_NO_LAZY_FETCH=1")
	if service == "upload-pack" {
		cmd.Env = append(cmd.Env, "GIT_ALLOW_PROTOCOL=") // for a git that is too old for the other variable
	}
	if strings.Contains(protocol, "version=2") {
		cmd.Env = append(cmd.Env, "GIT_PROTOCOL=version=2")
	}
	cmd.WaitDelay = 5 * time.Second
	return cmd
}

// PathBranches lists a repo on the gateway's machine, and so proves that it is one.
func PathBranches(ctx context.Context, path string, privateRoots []string) (Branches, error) {
	local, err := OpenLocal(path, privateRoots)
	if err != nil {
		return Branches{}, err
	}
	cmd := local.Service(ctx, "upload-pack", "version=2")
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return Branches{}, err
	}
	if err := cmd.Start(); errors.Is(err, exec.ErrNotFound) {
		return Branches{}, fault.New(fault.Unavailable, "a repo given by path needs git on the gateway's machine; install git there, or use the repo's URL")
	} else if err != nil {
		return Branches{}, err
	}
	branches, err := queryUploadPack(stdin, stdout)
	_ = stdout.Close()
	_ = cmd.Wait() // the answer is complete or not, whatever the status
	if err != nil && forbidden(path, "HEAD", unix.R_OK) != nil {
		return Branches{}, errUnreadable(err, path)
	} else if err != nil {
		return Branches{}, fault.Wrap(err, fault.NotFound, "no git repo was found at %s on the gateway's machine; an admin should register the repo's top folder", path)
	}
	return branches, nil
}

// CheckPush names the cause of what git would report only as an "unpacker error".
func CheckPush(path string) error {
	if err := forbidden(path, "objects", unix.W_OK); err != nil {
		return fault.Wrap(err, fault.Denied, "the gateway's user may not write to %s (%v); an admin should grant write access, and under systemd add the path to ReadWritePaths", path, err)
	}
	return nil
}

// forbidden says why the gateway may not use a file of the git folder at path, be that bare or not.
func forbidden(path, name string, mode uint32) error {
	err := unix.Access(filepath.Join(path, ".git", name), mode)
	if errors.Is(err, unix.ENOENT) {
		err = unix.Access(filepath.Join(path, name), mode)
	}
	if errors.Is(err, unix.EACCES) || errors.Is(err, unix.EROFS) {
		return err
	}
	return nil
}
