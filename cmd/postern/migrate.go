package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

type migrateCommand struct {
	Data        string        `type:"path" placeholder:"DIR" help:"The data folder of the gateway, which must have stopped (default: as for serve)."`
	Keys        string        `type:"path" placeholder:"DIR" help:"Folder of host_key and master_key (default: the data folder)."`
	From        string        `placeholder:"URL" help:"The store to read, as bbolt://PATH (default: postern.db in the data folder)."`
	Store       string        `required:"" placeholder:"URL" help:"The empty database to fill, as postgres://…. If the URL has a password, set it in the environment variable."`
	SnapshotDir string        `type:"path" placeholder:"DIR" help:"Copy the snapshot archives to this folder."`
	KeysSecret  string        `placeholder:"NAME" help:"As the last step, put the two keys into a new Kubernetes Secret, in kubectl's or the pod's namespace."`
	Wait        time.Duration `default:"0s" help:"How long to wait for the gateway to stop."`
}

// Run changes nothing in the data folder, and can be repeated after any failure.
func (c *migrateCommand) Run() (err error) {
	ctx := untilSignal()
	if !store.IsPostgres(c.Store) || store.IsPostgres(c.From) {
		return errors.New("migrate moves a bbolt store into PostgreSQL; give --store postgres://USER@HOST/DATABASE. To move back, use backup and restore")
	}
	source := stateFlags{Data: c.Data, Keys: c.Keys}
	if c.From != "" {
		source.Store = "bbolt://" + strings.TrimPrefix(c.From, "bbolt://")
	}
	home, err := source.homeWith("")
	if err != nil {
		return err
	} else if c.Keys = home.Keys; home.Restore().Pending() {
		return errors.New("a restore into this data folder is not finished; start the gateway once, stop it, and run this again")
	}
	files := map[string][]byte{}
	for _, name := range []string{keys.HostFile, keys.MasterFile} {
		if files[name], err = os.ReadFile(filepath.Join(c.Keys, name)); err != nil {
			return fmt.Errorf("%w; name the gateway's data folder with --data, or the folder of its keys with --keys", err)
		}
	}
	ring, err := keys.LoadRing(c.Keys)
	if err != nil {
		return err
	}
	from, err := home.Migration().OpenStopped(ctx, c.Wait)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := store.Open(ctx, c.Store)
	if err != nil {
		return err
	}
	defer to.Close()

	rows, again, err := store.Move(from, to, func(tx store.Tx) error { return home.KeyFiles().Claim(tx, ring) })
	switch {
	case errors.Is(err, store.ErrOccupied):
		return errors.New("the database already holds other Postern records, and nothing was changed; give an empty database or schema")
	case err != nil:
		return err
	case again:
		fmt.Println("The records were moved earlier.")
	default:
		fmt.Printf("Moved %d records. %s is unchanged; keep it until you are sure that the replicas work.\n", rows, home.Store)
	}
	if left, err := home.Migration().CopyArchives(to, c.SnapshotDir); err != nil {
		return fmt.Errorf("cannot copy the snapshot archives: %w; fix that, and run the command again", err)
	} else if left > 0 {
		fmt.Printf("The archives of %d snapshots stay in %s. If the replicas cannot read that folder, give --snapshot-dir to this command and to serve.\n", left, home.Snapshots)
	}
	return c.shareKeys(ctx, files)
}

// shareKeys comes last, since the chart's replicas start as soon as their Secret is there.
func (c *migrateCommand) shareKeys(ctx context.Context, files map[string][]byte) error {
	if c.KeysSecret == "" {
		fmt.Printf("Start each replica with this --store, and with the keys in %s.\n", c.Keys)
		return nil
	}
	switch made, err := createKubeSecret(ctx, c.KeysSecret, files); {
	case err != nil:
		return fmt.Errorf("cannot create the Secret %s: %w; fix that, and run the command again", c.KeysSecret, err)
	case made:
		fmt.Printf("The keys are in the Secret %s.\n", c.KeysSecret)
	default:
		fmt.Printf("The Secret %s exists, and was left as it is.\n", c.KeysSecret)
	}
	return nil
}
