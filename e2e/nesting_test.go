package e2e

import (
	"os"
	"os/exec"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func needPrograms(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") != "" {
			t.Fatal(err)
		} else if err != nil {
			t.Skip(err)
		}
	}
}

func TestNestedNamespaces(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	needPrograms(t, "bwrap")
	const script = "unshare -Urmpf --mount-proc id -u; bwrap --ro-bind / / --dev /dev --proc /proc --unshare-all echo wrapped; true"
	t.Run("machine", func(t *testing.T) {
		t.Parallel()
		newMachineGateway(t).Start().Run("alice+api", script).Prints("0\nwrapped")
	})
	for mode, want := range map[string]string{"rootless": "0\nwrapped", "strict": ""} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			g := rig.StartWithRepo(t, "--local-sandbox", mode)
			g.Run("alice+api", script).Prints(want)
			g.Run("alice+api", "sudo true").Fails(1, "has no root", "run the gateway as root")
		})
	}
}

func TestClientPodman(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := newMachineGateway(t, "--egress", "enforce")
	needPrograms(t, "podman", "runc", "buildah", "slirp4netns", "newuidmap", "busybox", "docker-compose")
	g.Start().Run("alice+api", "true").OK()
	setPolicy(g, "a: {endpoints: [{host: www.example.test, port: %s}]}", up.Port)
	allowed, denied := "wget -qO- http://www.example.test:"+up.Port, "wget -qO- http://"+rig.PublicIP+":"+up.Port+"/denied"
	g.Feed(`mkdir -p fs/bin; cp $(command -v busybox) fs/bin; for tool in sh wget cat httpd; do ln -s busybox fs/bin/$tool; done
cp --parents $(ldd fs/bin/busybox | grep -o '/[^ ]*') fs 2>/dev/null
printf 'FROM scratch\nCOPY fs /\nRUN `+allowed+`/build >/index.html\n' >Containerfile
echo 'services: {job: {image: localhost/test, command: "`+allowed+`/compose"}}' >docker-compose.yml`, "alice+api", "bash").OK()

	const published = "curl -fsS -m5 --retry 20 --retry-all-errors --retry-delay 1 "
	for _, as := range []string{"", "sudo "} {
		g.Run("alice+api", as+"buildah bud -t other . && "+as+"podman build --no-cache -t test .").OK()
		g.Run("alice+api", as+"podman run --rm test sh -c 'cat index.html; "+allowed+"/run; "+denied+" || echo refused'").Prints("ok /build\nok /run\nrefused")
		g.Run("alice+api", as+"podman run -d --name web -p 8080:80 test httpd -f >&2 && "+published+"localhost:8080 && "+as+"podman rm -ft0 web >&2").Prints("ok /build")
	}
	// The last docker on the PATH is Postern's.
	g.Run("alice+api", "PATH=/.postern/bin:$PATH; echo in | docker run -i --rm test cat; docker compose up | grep -o 'ok /compose' && docker compose down").Prints("in\nok /compose")
	// As Testcontainers does: a port of the engine's choice, which the client then asks for. Its reaper is privileged.
	g.Feed(`set -e; api() { curl -fsS --unix-socket /var/run/docker.sock -H 'Content-Type: application/json' "http://docker/v1.41/containers/$@"; }
api create?name=db -d '{"Image": "localhost/test", "Cmd": ["httpd", "-f"], "ExposedPorts": {"80/tcp": {}}, "HostConfig": {"Privileged": true, "PortBindings": {"80/tcp": [{"HostPort": ""}]}}}' >&2
api db/start -d ''
`+published+`localhost:$(api db/json | python3 -c 'import json, sys; print(json.load(sys.stdin)["NetworkSettings"]["Ports"]["80/tcp"][0]["HostPort"])')`,
		"alice+api", "bash").Prints("ok /build")
	if up.Saw("denied") {
		t.Errorf("the server saw:\n%s", &up.Requests)
	}

	// What was built stays, and a container that was running does not get in the way.
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "podman --runtime runc run --rm test cat index.html; sudo podman start db; sudo podman exec db cat index.html").Prints("ok /build\ndb\nok /build")
}
