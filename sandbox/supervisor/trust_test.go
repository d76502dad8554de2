//go:build linux

package supervisor

import (
	"testing"
)

func TestJavaOptionsKeepTheUsers(t *testing.T) {
	const ours = "JAVA_TOOL_OPTIONS=-Djavax.net.ssl.trustStore=" + javaStorePath
	for want, env := range map[string][]string{ours: {"A=b"}, ours + " -Xmx2g": {"JAVA_TOOL_OPTIONS=-Xmx1g", "JAVA_TOOL_OPTIONS=-Xmx2g", "A=b"}} {
		if got := javaOptions(env); got != want {
			t.Errorf("%q: got %s", env, got)
		}
	}
}
