package setup

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/environment/devcontainer"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// applyDevcontainer reads the checkout's files, and restarts the side if they name another image than before.
func (s *Setup) applyDevcontainer(ctx context.Context, person *side.Side, env store.Environment, imageBefore string, progress func(string)) (*side.Side, error) {
	ws := person.Workspace
	file, err := side.Run[protocol.DevcontainerFile](ctx, person, side.Task{Name: protocol.DevcontainerTask})
	if err != nil {
		return person, err
	}
	env.Read, env.IDE = true, parseIDEFile(ws, file.IDE, progress)
	if env.Config, env.Problem = parseDevcontainer(ws, file, env.Config, progress); env.Problem != "" {
		progress("warning: " + Warning(ws, env.Problem))
	}
	if err := s.save(env); err != nil {
		return person, err
	}
	_, config, err := s.load(ws.ID)
	if err != nil {
		return person, err
	}
	if config.Image == imageBefore {
		if env.Config != nil {
			s.Launcher.Guards.Refresh(ws.ID)
		}
		return person, nil
	}
	return s.restart(ctx, person, true, progress)
}

// parseDevcontainer returns what to store for devcontainer.json, and any problem. A file that cannot be understood leaves what was stored.
func parseDevcontainer(ws store.Workspace, file protocol.DevcontainerFile, stored []byte, progress func(string)) ([]byte, string) {
	name, problem := plain.Clip(file.Path, 200), plain.Clip(file.Problem, 200)
	switch {
	case name == "" && file.Misnamed != "":
		return nil, notApplied(plain.Clip(file.Misnamed, 200), "it has to be called .devcontainer/devcontainer.json or .devcontainer.json, in that letter case")
	case name == "":
		return nil, ""
	case problem == "":
		config, err := devcontainer.Parse(file.Content, variables(ws))
		if err == nil {
			stored = side.JSON(config)
		} else {
			problem = fault.Message(err)
		}
		for _, notice := range slices.Concat(config.Notices, editorNotices(config)) {
			progress(name + ": " + notice)
		}
	}
	if problem != "" {
		problem = notApplied(name, problem)
	}
	return stored, problem
}

// parseIDEFile returns what to store for .ambient/ide.json.
func parseIDEFile(ws store.Workspace, file *protocol.DevcontainerFile, progress func(string)) []byte {
	if file == nil {
		return nil
	}
	problem := plain.Clip(file.Problem, 200)
	if problem == "" {
		config, err := devcontainer.ParseIDE(file.Content, variables(ws))
		if err == nil {
			for _, notice := range config.Notices {
				progress(protocol.IDEPath + ": " + notice)
			}
			config.Notices = nil
			return side.JSON(config)
		}
		problem = fault.Message(err)
	}
	warning := Warning(ws, notApplied(protocol.IDEPath, problem))
	progress("warning: " + warning)
	return side.JSON(protocol.IDE{Notices: []string{warning}})
}

func notApplied(file, problem string) string {
	return plain.Line(file + " is not applied: " + problem)
}

// Warning adds the next step to the Problem of a workspace's store.Environment.
func Warning(ws store.Workspace, problem string) string {
	return fmt.Sprintf("%s. Fix it, then run `workspace rebuild %s`", problem, ws.Ref())
}

func variables(ws store.Workspace) devcontainer.Variables {
	return devcontainer.Variables{Checkout: protocol.CheckoutDir, Basename: path.Base(ws.Repo), ID: ws.ID}
}

// editorNotices name what only the user's own client can act on.
func editorNotices(config protocol.Devcontainer) (notices []string) {
	if len(config.Ports) > 0 {
		notices = append(notices, "its forwardPorts are in the Host block that `ssh-config` prints")
	}
	if extensions := config.VSCode.Extensions; len(extensions) > 0 {
		notices = append(notices, plain.Clip("your editor has to install its extensions: "+strings.Join(extensions, " "), 1000))
	}
	return notices
}
