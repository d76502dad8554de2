// Command mkdist builds a release for `make dist`: an archive for each platform that its
// arguments name, the chart, and their checksums. It runs in the root of the checkout.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	version = flag.String("version", "", "the release's name")
	out     = flag.String("out", "dist", "folder to write to")

	// The version goes into file names, the linker's flags, and with the chart's into a label of 63 characters.
	versionPattern = regexp.MustCompile(`^[0-9A-Za-z]+([.-][0-9A-Za-z]+)*$`)
	platforms      = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64"}
)

const maxVersion = 48

func main() {
	flag.Parse()
	if err := run(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "mkdist:", err)
		os.Exit(1)
	}
}

func run(wanted []string) error {
	if !versionPattern.MatchString(*version) || len(*version) > maxVersion {
		return fmt.Errorf("VERSION must be up to %d letters, digits, and inner dots and dashes, such as v1.2.3", maxVersion)
	}
	for _, platform := range wanted {
		if !slices.Contains(platforms, platform) {
			return fmt.Errorf("PLATFORMS has %q; choose among %s", platform, strings.Join(platforms, " "))
		}
	}
	archives := map[string][]byte{}
	for _, platform := range wanted {
		system, arch, _ := strings.Cut(platform, "/")
		name := fmt.Sprintf("postern_%s_%s_%s", *version, system, arch)
		fmt.Println("Building", name)
		files, err := programFiles(system, arch)
		if err == nil {
			archives[name+".tar.gz"], err = files.pack(name)
		}
		if err != nil {
			return err
		}
	}
	chart, err := chartFiles(*version)
	if err == nil {
		archives["postern-"+chartVersion(*version)+".tgz"], err = chart.pack("postern")
	}
	if err != nil {
		return err
	}
	return publish(archives)
}

// programFiles builds the commands that run on system, and adds what goes with them.
func programFiles(system, arch string) (tree, error) {
	bin, err := os.MkdirTemp("", "postern-dist-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(bin)
	files, commands := tree{}, "./cmd/postern"
	if system == "linux" {
		commands, err = "./cmd/...", files.add("postern.service", "deploy/postern.service")
	}
	// The build must not depend on the builder's paths, git state or Go settings.
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags", "-s -w -X main.version="+*version, "-o", bin+"/", commands)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch, "GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=-mod=readonly", "GOWORK=off")
	build.Stdout, build.Stderr = os.Stdout, os.Stderr
	if err := errors.Join(err, build.Run()); err != nil {
		return nil, err
	}
	return files, errors.Join(files.add(".", bin), files.add("LICENSE", "LICENSE"), files.addDocs())
}

// publish writes the checksums last, so that they mark a complete release.
func publish(archives map[string][]byte) error {
	sumsFile := filepath.Join(*out, "postern_"+*version+"_SHA256SUMS")
	if err := errors.Join(os.MkdirAll(*out, 0o755), os.RemoveAll(sumsFile)); err != nil {
		return err
	}
	var sums []byte
	for _, name := range slices.Sorted(maps.Keys(archives)) {
		if err := os.WriteFile(filepath.Join(*out, name), archives[name], 0o644); err != nil {
			return err
		}
		fmt.Println("Wrote", filepath.Join(*out, name))
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archives[name]), name)
	}
	if err := os.WriteFile(sumsFile, sums, 0o644); err != nil {
		return err
	}
	fmt.Println("Wrote", sumsFile)
	return nil
}
