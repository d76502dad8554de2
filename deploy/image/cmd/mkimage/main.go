// Command mkimage packs the gateway's image for `make images`.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/postern-ssh/postern/deploy/image"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	gatewayPath = "/usr/local/bin/postern"
	bundlePath  = "/etc/ssl/certs/ca-certificates.crt"
)

var (
	bin    = flag.String("bin", "bin", "folder with static Linux builds of postern and postern-supervisor")
	arch   = flag.String("arch", runtime.GOARCH, "the architecture that they were built for")
	bundle = flag.String("ca-bundle", "", "the CA certificates that the gateway trusts (default: this machine's)")
	tag    = flag.String("tag", "", "the image's name and tag")
	out    = flag.String("out", "postern.tar", "archive to write")
	push   = flag.Bool("push", false, "also push the image to its registry")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "mkimage:", err)
		os.Exit(1)
	}
}

func run() error {
	authorities, err := findBundle()
	if err != nil {
		return err
	}
	built, err := image.Build(*arch, map[string]string{
		gatewayPath:        filepath.Join(*bin, "postern"),
		podproto.ImagePath: filepath.Join(*bin, "postern-supervisor"),
		bundlePath:         authorities,
	}, v1.Config{Entrypoint: []string{gatewayPath}, User: "65532:65532", Env: []string{"PATH=/usr/local/bin"}})
	if err != nil {
		return err
	}
	if err := image.Save(built, *tag, *out); err != nil {
		return fmt.Errorf("%w; IMAGE must look like registry.example.com/postern:1", err)
	}
	fmt.Println("Wrote", *tag, "to", *out)
	if !*push {
		return nil
	}
	if err := image.Push(built, *tag); err != nil {
		return fmt.Errorf("cannot push: %w; check IMAGE, and log in to its registry with docker or podman", err)
	}
	fmt.Println("Pushed", *tag)
	return nil
}

func findBundle() (string, error) {
	if *bundle != "" {
		return *bundle, nil
	}
	// Debian and Alpine, Fedora, macOS.
	for _, path := range []string{bundlePath, "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"} {
		if _, err := os.Stat(path); err == nil {
			return path, nil
		}
	}
	return "", errors.New("this machine has no bundle of CA certificates; install ca-certificates, or name one with CA_BUNDLE")
}
