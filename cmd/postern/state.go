package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/store"
)

// stateFlags say where a gateway keeps what it must not lose.
type stateFlags struct {
	Data  string `type:"path" placeholder:"DIR" help:"Folder for the store, keys and local volumes (default: postern in $XDG_DATA_HOME or ~/.local/share)."`
	Store string `placeholder:"URL" help:"Where records are kept: bbolt://PATH, or postgres://… for several replicas (default: postern.db in the data folder)."`
	Keys  string `type:"path" placeholder:"DIR" help:"Folder of host_key and master_key, which replicas share (default: the data folder)."`
}

// home also fills in the flags' folders.
func (f *stateFlags) home() (_ operator.Home, err error) {
	if f.Data, err = dataFolder(f.Data); err != nil {
		return operator.Home{}, err
	}
	f.Keys = cmp.Or(f.Keys, f.Data)
	location, isBolt := strings.CutPrefix(f.Store, "bbolt://")
	if f.Store != "" && !isBolt && !store.IsPostgres(f.Store) {
		return operator.Home{}, errors.New("--store must be bbolt://PATH or postgres://USER@HOST/DATABASE; leave it out to use the data folder")
	}
	return operator.Home{Data: f.Data, Keys: f.Keys, Store: cmp.Or(location, filepath.Join(f.Data, operator.DefaultStore))}, nil
}

// homeWith is home for a command that also handles snapshot archives, in dir unless that is empty.
func (f *stateFlags) homeWith(dir string) (operator.Home, error) {
	home, err := f.home()
	home.Snapshots = cmp.Or(dir, filepath.Join(f.Data, operator.DefaultSnapshots))
	return home, err
}

// privatePaths hold users' files and the gateway's secrets, so no repo and no mount may show them. Any may be missing.
func (f *serveFlags) privatePaths() []string {
	return []string{f.Data, f.Keys, f.Replicas.SnapshotDir, strings.TrimPrefix(f.Store, "bbolt://")}
}

// dataFolder returns the value of --data, or its default.
func dataFolder(flag string) (string, error) {
	if flag != "" {
		return flag, nil
	} else if base := os.Getenv("XDG_DATA_HOME"); base != "" {
		return filepath.Join(base, "postern"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", errors.New("there is no home folder to keep data in; name one with --data")
	}
	return filepath.Join(home, ".local", "share", "postern"), nil
}

func (g *gateway) openStore(ctx context.Context) (err error) {
	if g.home, err = g.homeWith(g.Replicas.SnapshotDir); err == nil {
		g.records, err = g.home.Folder().Occupy(ctx, g.log)
	}
	return err
}

// loadKeys refuses keys that do not go with the records.
func (g *gateway) loadKeys() error {
	load := func(tx store.Tx) (err error) {
		if g.master, err = tx.Master(); err == nil {
			g.ring, err = g.home.KeyFiles().Ring(tx)
		}
		return err
	}
	if !g.home.Shared() {
		return g.records.View(load)
	}
	return g.records.UpdateQuietly(load) // replicas that start together take turns, so only one makes the keys
}
