//go:build linux

package supervisor

import (
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/truststore"
)

const (
	// javaStorePath exists only if the default JDK's own store cannot be changed.
	javaStorePath = protocol.RunDir + "/cacerts"
	nssPath       = protocol.RunDir + "/cert9.db"
)

// trust has the sandbox's programs trust the gate. The local driver has seen to the image's stores by now.
// What remains are those that the user has changed or installed, and those of a pod.
func (s *supervisor) trust(settings *gatewaySettings) error {
	root, err := os.Open("/")
	if err != nil {
		return err
	}
	defer root.Close()
	trust := etc.Trust{
		Tree: etc.Image{Root: root}, Certificates: truststore.Parse(settings.certificates),
		Env: settings.repo.Environment(os.Environ()), Root: s.machine, Used: true,
	}
	for _, file := range trust.JavaFiles(trust.JavaStoresIn(s.account.Home)) {
		err = errors.Join(err, trust.Tree.Put(file))
	}
	if s.machine {
		err = errors.Join(err, s.asConfinedRoot(settings, trust.Update))
	} else {
		err = errors.Join(err, copyJavaStore(trust))
	}
	return errors.Join(err, writeBundle(trust),
		publishFile(nssPath, etc.File{Text: string(trust.Certificates.NSSDatabase())}), trust.AddNSSModule(s.account.Home, protocol.RunDir))
}

func copyJavaStore(trust etc.Trust) error {
	stores := trust.JavaStores()
	for _, store := range trust.JavaFiles(stores[:min(len(stores), 1)]) {
		return publishFile(javaStorePath, etc.File{Text: store.Text})
	}
	return nil
}

// publishFile is for a file that every user reads, such as a service's under sudo.
func publishFile(path string, file etc.File) error {
	run, err := os.Open(protocol.RunDir)
	if err != nil {
		return err
	}
	defer run.Close()
	file.Path = strings.TrimPrefix(path, protocol.RunDir)
	return etc.Image{Root: run}.Put(file)
}

// withTrust adds the variables that lead to the certificates. Java's is a last resort, since each JVM then prints a line about it.
func withTrust(env []string) []string {
	for _, name := range protocol.BundleVariables {
		env = append(env, name+"="+etc.BundlePath)
	}
	if _, err := os.Stat(javaStorePath); err != nil {
		return env
	}
	return append(env, javaOptions(env))
}

func javaOptions(env []string) string {
	const variable = "JAVA_TOOL_OPTIONS="
	options := variable + "-Djavax.net.ssl.trustStore=" + javaStorePath
	for _, entry := range slices.Backward(env) {
		if theirs, ok := strings.CutPrefix(entry, variable); ok {
			return options + " " + theirs // of which the later win
		}
	}
	return options
}
