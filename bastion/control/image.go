package control

import (
	"context"
	"fmt"
	"io"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/workspace/image"
	"github.com/postern-ssh/postern/store"
)

// Images manages the container image of new sandboxes.
type Images struct {
	store      *store.Store
	policy     *image.Policy
	puller     *image.Puller
	authorizer *authorizer
	recorder   *recorder
}

// Image names what new sandboxes are made from.
type Image struct {
	Image string `json:"image"`
}

// PulledImage describes an image that is on the nodes and has passed a test run.
type PulledImage struct {
	Image   string `json:"image"`
	Nodes   int    `json:"nodes"`
	Git     string `json:"git"`
	Default bool   `json:"default"`
}

// Get is for every user, who can see as much from inside a sandbox.
func (i *Images) Get(actor Actor) (Image, error) {
	if _, err := i.authorizer.account(actor); err != nil {
		return Image{}, err
	}
	image, err := i.policy.Default()
	return Image{image}, err
}

// Pull fetches and tries an image. Only one that passes becomes the default.
func (i *Images) Pull(ctx context.Context, actor Actor, image string, makeDefault bool, progress io.Writer) (PulledImage, error) {
	if err := i.store.View(func(tx store.Tx) error { return requireAdmin(tx, actor, "pull images") }); err != nil {
		return PulledImage{}, err
	}
	if err := sandbox.CheckImage(image); err != nil {
		return PulledImage{}, err
	}
	pulled, err := i.puller.Pull(ctx, image, actor.User, progress)
	if err == nil {
		err = i.recorder.change(actor, func(tx store.Tx) (_ change, err error) {
			if makeDefault {
				err = i.policy.SetDefault(tx, image)
			}
			return change{action: "image pull", target: image, detail: fmt.Sprint("default: ", makeDefault)}, err
		})
	}
	if err != nil {
		return PulledImage{}, err
	}
	current, err := i.policy.Default()
	return PulledImage{image, pulled.Nodes, pulled.Git, current == image}, err
}
