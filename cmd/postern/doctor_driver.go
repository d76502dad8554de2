package main

import (
	"context"
	"log/slog"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
	"github.com/postern-ssh/postern/sandbox/driver/local"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// examineDriver takes a folder and keys that are no gateway's, so that a running one's sandboxes are strangers to it.
func (c *doctorCommand) examineDriver(ctx context.Context, scratch string, ring *keys.Ring, report checkup.Report) {
	quiet := slog.New(slog.DiscardHandler) // the findings say it all
	if c.Driver == "kubernetes" {
		if config, err := c.Kube.config(ring, "", quiet); err != nil {
			report.Fail("cluster", "%s", err)
		} else {
			kube.Examine(ctx, config, c.Gate.Egress == policy.Enforce, report)
		}
		return
	}
	config, err := c.localConfig(quiet)
	if config.Dir = scratch; err != nil {
		report.Fail("supervisor", "%s", err)
	}
	local.Examine(ctx, config, buildVersion(), report)
}
