package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/keys"
)

// operatorCommands are what an operator runs on the gateway's machine, whether or not it is running.
type operatorCommands struct {
	Backup  backupCommand  `cmd:"" help:"Write the records, keys, snapshots and local volumes to one file."`
	Restore restoreCommand `cmd:"" help:"Restore a backup. If that fails, nothing is changed."`
	Admin   struct {
		Recover recoverCommand `cmd:"" help:"Make a user an admin with these keys, when no admin can log in."`
	} `cmd:"" help:"Recover admin access."`
	Keys struct {
		Rotate rotateCommand    `cmd:"" help:"Replace the master key. This restarts the gateway, and puts all workspaces to sleep."`
		Print  printKeysCommand `cmd:"" help:"Print a master_key file, to update a key folder that is read-only or has copies."`
	} `cmd:"" help:"Manage the master key."`
}

// withOperations calls use with the running gateway, or else with the store itself.
func (f *stateFlags) withOperations(ctx context.Context, use func(operator.Operations) error) error {
	home, err := f.home()
	if err != nil {
		return err
	}
	gateway, release, err := home.Folder().Reach(ctx)
	if err != nil {
		return err
	} else if gateway != nil {
		return use(gateway)
	}
	defer release()
	records, err := home.Folder().OpenStore(ctx)
	if err != nil {
		return err
	}
	defer records.Close()
	return use(operator.Direct{Home: home, Records: records})
}

type recoverCommand struct {
	Name    string `arg:"" help:"The user, who is created if needed."`
	KeyFile string `arg:"" help:"A file with the user's public keys, or - for stdin."`
	stateFlags
}

func (c *recoverCommand) Run() error {
	in, err := openInput(c.KeyFile)
	if err != nil {
		return err
	}
	defer in.Close()
	keyFile, err := io.ReadAll(io.LimitReader(in, keys.MaxFileSize+1))
	if err != nil {
		return err
	}
	ctx := untilSignal()
	return c.withOperations(ctx, func(ops operator.Operations) error {
		done, err := ops.Recover(ctx, operator.Request{By: operator.Caller(), User: c.Name, KeyFile: keyFile})
		if err != nil {
			return err
		}
		fmt.Printf("%s is an admin, and can log in with those keys.\n", done.User)
		for _, key := range done.Added {
			fmt.Println("Added", key.Fingerprint)
		}
		fmt.Println("Earlier keys still work: see them with `key list`, and remove a lost one with `key remove`.")
		return nil
	})
}

func openInput(path string) (*os.File, error) {
	if path == "-" {
		return os.Stdin, nil
	}
	return os.Open(path)
}

type rotateCommand struct{ stateFlags }

func (c *rotateCommand) Run() error {
	ctx := untilSignal()
	home, err := c.home()
	if err = errors.Join(err, home.Folder().RequireOwner()); err != nil {
		return err
	}
	return c.withOperations(ctx, func(ops operator.Operations) error {
		done, err := ops.Rotate(ctx, operator.Request{By: operator.Caller()})
		if err != nil {
			return err
		}
		fmt.Printf("The master key is now %s. Providers resealed: %d.\n", done.Fingerprint, done.Providers)
		if done.Prepared {
			fmt.Println("Wherever master_key still has the old key, run `postern keys print >new`, and move that file over it. Never redirect into master_key itself.")
		}
		if gateway, running := ops.(*operator.Client); running {
			return awaitRestart(ctx, gateway)
		}
		if err := ops.(operator.Direct).Records.Close(); err != nil || home.Shared() {
			return err // each replica drops the old key as it starts again
		}
		if err := home.KeyFiles().Retire(ctx); err != nil {
			fmt.Fprintln(os.Stderr, "postern:", err)
		}
		return nil
	})
}

func awaitRestart(ctx context.Context, gateway *operator.Client) error {
	fmt.Println("The gateway puts its workspaces to sleep, and starts again.")
	if err := gateway.AwaitRestart(ctx); err != nil {
		return err
	}
	fmt.Println("It is back.")
	return nil
}

type printKeysCommand struct {
	Next bool `env:"-" help:"Add a new key, which the next rotation will switch to."`
	stateFlags
}

func (c *printKeysCommand) Run() error {
	out, err := secretOutput()
	if err != nil {
		return err
	}
	ctx := untilSignal()
	return c.withOperations(ctx, func(ops operator.Operations) error {
		text, err := ops.Masters(ctx, operator.Request{By: operator.Caller(), Next: c.Next})
		if err == nil {
			_, err = out.Write(text)
		}
		return err
	})
}

// secretOutput is stdout, closed to other users if the shell has made it a file.
func secretOutput() (*os.File, error) {
	if term.IsTerminal(int(os.Stdout.Fd())) {
		return nil, errors.New("the output holds the gateway's keys, so it is not written to a terminal; end the command with >FILE, and leave -t out of kubectl exec")
	}
	if info, err := os.Stdout.Stat(); err == nil && info.Mode().IsRegular() {
		_ = os.Stdout.Chmod(0o600) // it may be another user's
	}
	return os.Stdout, nil
}
