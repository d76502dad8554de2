package main

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

type replicaFlags struct {
	StoreGrace  time.Duration `default:"2m" help:"How long sessions and egress continue while PostgreSQL is unreachable."`
	SnapshotDir string        `type:"path" placeholder:"DIR" help:"Folder for snapshot archives, which replicas share (default: snapshots in the data folder; none for replicas on Kubernetes)."`
}

// snapshotDir is empty where each replica has a data folder of its own.
func (g *gateway) snapshotDir() string {
	if g.Replicas.SnapshotDir != "" || !g.backend.Capabilities().OnGatewayHost && store.IsPostgres(g.Store) {
		return g.Replicas.SnapshotDir
	}
	return filepath.Join(g.Data, operator.DefaultSnapshots)
}

// setupQuestion is answered with what replicas must have in common, by its name.
const setupQuestion peers.Question[struct{}, map[string]string] = "setup"

// joinReplicas refuses a gateway that would serve the same records with other keys or other volumes.
func (g *gateway) joinReplicas(ctx context.Context) error {
	group := g.records.Peers
	if group == nil {
		return nil
	}
	if err := g.records.UpdateQuietly(func(tx store.Tx) error { return g.home.KeyFiles().Claim(tx, g.ring) }); err != nil {
		return err
	}
	own := map[string]string{"host_key": ssh.FingerprintSHA256(g.ring.Host.PublicKey()), "--driver": g.Driver}
	maps.Copy(own, g.driverEntry().sharedSettings(g.serveFlags))
	setupQuestion.Answer(group, func(context.Context, struct{}) map[string]string { return own })
	return g.control.Replicas.Join(ctx, g.Replicas.StoreGrace, func() error {
		others, err := setupQuestion.Ask(ctx, group, struct{}{})
		for _, theirs := range others {
			for _, name := range slices.Sorted(maps.Keys(own)) {
				if value, known := theirs[name]; known && value != own[name] {
					return fmt.Errorf("another replica on this database has the %s %q, but this one has %q; use the same value for all replicas, or stop the others first", name, value, own[name])
				}
			}
		}
		return err
	})
}
