//go:build linux

package ide

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// FollowUpCommand is the subcommand that FollowUp serves.
	FollowUpCommand = "ide-follow-up"

	installTimeout = 5 * time.Minute
	// windowTimeout is how long the files to open wait for a first window.
	windowTimeout = 15 * time.Minute
)

type followUp struct {
	Server                int
	Program               program
	Extensions, OpenFiles []string
}

// startFollowUp leaves to a process of its own what a ready IDE need not wait for.
func startFollowUp(server int, program program, setup protocol.IDESetup) error {
	if len(setup.VSCode.Extensions)+len(setup.OpenFiles) == 0 {
		return nil
	}
	job, _ := json.Marshal(followUp{server, program, setup.VSCode.Extensions, setup.OpenFiles})
	return exec.Command(protocol.SupervisorPath, FollowUpCommand, string(job)).Start()
}

// FollowUp installs the repo's extensions and opens its files. It ends with the server, if not before.
func FollowUp(text string) error {
	var job followUp
	if err := json.Unmarshal([]byte(text), &job); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go func() {
		for server, _ := load(); server.PID == job.Server && server.alive(); {
			time.Sleep(5 * pollInterval)
		}
		cancel()
	}()
	var opening sync.WaitGroup
	opening.Go(func() { job.openFiles(ctx) })
	for _, id := range job.Extensions {
		if err := job.install(ctx, id); err != nil && ctx.Err() == nil {
			notice("the extension %s is not installed (%v); let the workspace reach its marketplace, or ask the operator to put it in the bundle", id, err)
		}
	}
	opening.Wait()
	return nil
}

// install leaves alone an extension that the user has, in whatever version.
func (f followUp) install(ctx context.Context, id string) error {
	name, _, _ := strings.Cut(strings.ToLower(id), "@")
	dir := filepath.Join(f.Program.Data, "extensions")
	if filepath.Base(f.Program.Path) == openVSCode {
		dir = filepath.Join(f.Program.Data, "../extensions")
	}
	if present, _ := filepath.Glob(filepath.Join(dir, name+"-[0-9]*")); len(present) > 0 {
		return nil
	}
	if f.Program.Bundle != "" {
		file := filepath.Join(f.Program.Bundle, "vsix", name+".vsix")
		if _, err := os.Stat(file); err == nil {
			id = file
		}
	}
	ctx, cancel := context.WithTimeout(ctx, installTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, f.Program.Path, "--user-data-dir", f.Program.Data, "--extensions-dir", dir, "--install-extension", id)
	cmd.Env, cmd.WaitDelay = append(os.Environ(), "CODE_SERVER_CONFIG="+protocol.IDEDir+"/config.yaml"), time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // it forks
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	output, err := cmd.CombinedOutput()
	if lines := strings.Split(strings.TrimSpace(string(output)), "\n"); err != nil && len(output) > 0 {
		last := lines[len(lines)-1]
		return errors.New(last[:min(len(last), 200)])
	}
	return err
}

// openFiles asks the first window as the `code` command in its terminal would. An address can name only one file.
func (f followUp) openFiles(ctx context.Context) {
	var uris []string
	for _, name := range f.OpenFiles {
		path := filepath.Join(protocol.CheckoutDir, name)
		if target, err := filepath.EvalSymlinks(path); err != nil || !strings.HasPrefix(target, protocol.CheckoutDir+"/") {
			notice("%s is not opened: it is not a file in the checkout", name)
		} else {
			uris = append(uris, (&url.URL{Scheme: "file", Path: path}).String())
		}
	}
	request, _ := json.Marshal(struct {
		Type  string   `json:"type"`
		Files []string `json:"fileURIs"`
		Reuse bool     `json:"forceReuseWindow"`
	}{"open", uris, true})
	ctx, cancel := context.WithTimeout(ctx, windowTimeout)
	defer cancel()
	for ; len(uris) > 0 && ctx.Err() == nil; time.Sleep(5 * pollInterval) {
		windows, _ := filepath.Glob(protocol.IDEDir + "/vscode-ipc-*.sock")
		if slices.ContainsFunc(windows, func(socket string) bool {
			return httpStatus(socket, http.MethodPost, "/", string(request)) == http.StatusOK
		}) {
			return
		}
	}
}
