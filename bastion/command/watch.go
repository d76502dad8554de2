package command

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

type workspaceLogs struct {
	workspaceArg
	Tail   int  `default:"200" help:"How many of the latest lines to show."`
	Follow bool `short:"f" help:"Keep printing new lines; with --json, one object on each line."`
}

func (l workspaceLogs) Run(ctx context.Context, call *Call) error {
	if l.Follow {
		call.Endless()
	}
	var lines []control.LogLine
	err := call.Control.Events.Watch(ctx, call.Actor, l.Workspace, control.WatchOptions{Tail: l.Tail, Once: !l.Follow}, func(event control.WatchEvent) error {
		switch {
		case event.Log == nil:
		case !l.Follow:
			lines = append(lines, *event.Log)
		case call.json:
			return json.NewEncoder(plain.JSON(call.Stdout)).Encode(event.Log)
		default:
			return printEvent(call, event)
		}
		return nil
	})
	if err != nil || l.Follow {
		return err
	}
	return list(call, lines, []column[control.LogLine]{
		{"TIME", func(l control.LogLine) string { return stamp(l.Time) }},
		{"SIDE", func(l control.LogLine) string { return l.Side }},
		{"LEVEL", func(l control.LogLine) string { return l.Level }},
		{"MESSAGE", func(l control.LogLine) string { return l.Message }},
	}, "nothing has been logged since the gateway started")
}

type workspaceWatch struct {
	workspaceArg
	Tail       int  `default:"200" help:"How many of the log's latest lines to start with."`
	UntilReady bool `help:"End once the workspace is ready, and fail if it fails."`
}

func (w workspaceWatch) Run(ctx context.Context, call *Call) error {
	if !w.UntilReady {
		call.Endless()
	}
	return call.Control.Events.Watch(ctx, call.Actor, w.Workspace, control.WatchOptions{Tail: w.Tail, UntilReady: w.UntilReady}, func(event control.WatchEvent) error {
		if call.json {
			return json.NewEncoder(plain.JSON(call.Stdout)).Encode(event)
		}
		return printEvent(call, event)
	})
}

func printEvent(call *Call, event control.WatchEvent) error {
	var line string
	switch {
	case event.Log != nil:
		line = fmt.Sprintf("%s  %-6s  %-5s  %s", stamp(event.Log.Time), event.Log.Side, event.Log.Level, event.Log.Message)
	case event.Platform != nil:
		line = fmt.Sprintf("%s  event   %s", stamp(event.Platform.Time), event.Platform.Message)
	default:
		line = strings.TrimSuffix(fmt.Sprintf("%s  status  %s: %s", stamp(time.Now()), event.Status.Phase, event.Status.Reason), ": ")
	}
	_, err := fmt.Fprintln(call.Stdout, plain.Line(line))
	return err
}
