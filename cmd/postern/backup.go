package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/keys"
)

type archiveFlags struct {
	stateFlags
	SnapshotDir string `type:"path" placeholder:"DIR" help:"Folder of snapshot archives (default: snapshots in the data folder)."`
}

type backupCommand struct {
	File        string `arg:"" help:"The file to write, or - for stdout. It holds the gateway's keys."`
	RecordsOnly bool   `env:"-" help:"Back up only records and keys, without snapshot archives and local volumes."`
	archiveFlags
}

func (c *backupCommand) Run() error {
	write := func(fill func(io.Writer) error) error { return keys.WriteFile(c.File, fill) }
	if c.File == "-" {
		out, err := secretOutput()
		if err != nil {
			return err
		}
		write = func(fill func(io.Writer) error) error { return fill(out) }
	} else if err := operator.CheckTarget(c.File); err != nil {
		return err
	}
	home, err := c.homeWith(c.SnapshotDir)
	if err != nil {
		return err
	}
	ctx := untilSignal()
	var export operator.Export
	if err := c.withOperations(ctx, func(ops operator.Operations) (err error) {
		export, err = ops.Export(ctx, operator.Request{By: operator.Caller()})
		return err
	}); err != nil {
		return err
	}
	if c.RecordsOnly {
		export.Workspaces, export.Snapshots = nil, nil
	}
	var written operator.Summary
	if err := write(func(out io.Writer) (err error) {
		written, err = operator.Backup(ctx, home, out, export, buildVersion())
		return err
	}); err != nil {
		return fmt.Errorf("the backup was not written: %w", err)
	}
	fmt.Fprintf(os.Stderr, "Wrote %s.\n", describe(written))
	if len(written.Missing) > 0 {
		return fmt.Errorf("the backup was written, but lacks these files, which could not be read; fix that or stop the workspace, and run this again:\n  %s", strings.Join(written.Missing, "\n  "))
	}
	return nil
}

func describe(s operator.Summary) string {
	return fmt.Sprintf("the backup of %s (records: %d, volumes: %d, snapshots: %d)", s.Created.Format(time.RFC3339), s.Rows, s.Volumes, s.Snapshots)
}

type restoreCommand struct {
	File        string `arg:"" help:"The backup, or - for stdin."`
	Replace     bool   `env:"-" help:"Replace the existing store, keys and volumes. A running gateway restarts."`
	RecordsOnly bool   `env:"-" help:"Restore only records and keys; leave snapshot archives and local volumes as they are."`
	Check       bool   `env:"-" help:"Only read the backup, and say whether it is complete."`
	archiveFlags
}

func (c *restoreCommand) Run() error {
	in, err := openInput(c.File)
	if err != nil {
		return err
	}
	defer in.Close()
	if c.Check {
		found, err := operator.Check(in)
		if err == nil {
			report("Checked", found)
		}
		return err
	}
	home, err := c.homeWith(c.SnapshotDir)
	if err = errors.Join(err, home.Folder().RequireOwner()); err != nil {
		return err
	}
	if err := home.Folder().Make(); err != nil {
		return err
	}
	ctx := untilSignal()
	gateway, release, err := home.Folder().Reach(ctx)
	if err != nil {
		return err
	}
	commit := home.Restore().Commit
	if gateway != nil {
		commit = gateway.Commit
	} else {
		defer release()
		if err := home.Restore().Finish(ctx); err != nil {
			return err
		}
	}
	staged, err := c.stage(ctx, home, in)
	if err != nil {
		return fmt.Errorf("%w. Nothing was changed", err)
	}
	err = commit(context.WithoutCancel(ctx), operator.Request{By: operator.Caller(), Replace: c.Replace})
	if err = errors.Join(err, staged.Close()); gateway == nil {
		err = errors.Join(err, home.Restore().Finish(context.WithoutCancel(ctx)))
	} else if err == nil {
		err = awaitRestart(ctx, gateway)
	}
	if err != nil {
		return err
	}
	if report("Restored", staged.Summary); c.Replace {
		fmt.Printf("The files and folders that were replaced are kept as *%s; remove them once the gateway works.\n", staged.Suffix)
	}
	return nil
}

func (c *restoreCommand) stage(ctx context.Context, home operator.Home, in io.Reader) (*operator.Staged, error) {
	if !c.Replace {
		if err := home.Restore().CheckVacant(ctx); err != nil {
			return nil, err
		}
	}
	return home.Restore().Stage(ctx, in, c.RecordsOnly, operator.Caller())
}

func report(verb string, s operator.Summary) {
	fmt.Printf("%s %s.\n", verb, describe(s))
	for _, missing := range s.Missing {
		fmt.Printf("It was written without %q.\n", missing)
	}
}
