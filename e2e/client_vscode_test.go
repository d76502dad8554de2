package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"syscall"
	"testing"

	coder "github.com/coder/websocket"

	"github.com/postern-ssh/postern/e2e/rig"
)

// TestClientVSCodeRemoteSSH takes the extension's steps with the real ssh and scp, and the real VS Code server from code-server.
func TestClientVSCodeRemoteSSH(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t, "scp", "tar")
	const token = "remotessh"
	config, socks := b.HostConfig("alice+api"), b.host+":1080"
	connect := func(shell ...string) *rig.Process {
		// The shell's stdin stays open, and so holds the connection.
		p := rig.Spawn(t, b.tool("ssh", append([]string{"-F", config, "-T", "-D", socks, "-o", "ConnectTimeout=120", "gateway"}, shell...)...))
		p.Type("ID=c9de35 COMMIT=258e40 TOKEN=" + token + "\n" + rig.Read(t, "testdata/clients/remote-ssh.bash"))
		return p
	}
	result := func(p *rig.Process, name string) string {
		t.Helper()
		match := regexp.MustCompile(name + "==(.+)==").FindStringSubmatch(p.Stdout.String())
		if match == nil {
			t.Fatalf("there is no %s in:\n%s", name, &p.Stdout)
		}
		return match[1]
	}

	first := connect("bash").Expect("c9de35:trigger_server_download_end")
	if !strings.HasPrefix(first.Stdout.String(), "c9de35: running\n") {
		t.Errorf("the creation printed to stdout: %s", &first.Stdout)
	}
	// Only what the server loads is packed, and it is not compressed, to save the tests' time.
	b.run("tar", "-cf", "vscode-server.tar.gz", "-C", browserTool(t, codeServerTool), "--exclude=*.map", "--exclude=lib/vscode/extensions/*",
		"--exclude=lib/vscode/out/vs/code", "--exclude=lib/vscode/out/vs/workbench", "--exclude=vscode-languagedetection", "--exclude=tree-sitter-wasm",
		"--exclude=@xterm/addon-*", "--exclude=windows-*", "--exclude=obj.target", "lib").OK()
	rig.Write(t, b.Path("vscode-server.tar.gz.done"), "")
	b.run("scp", "-F", config, "vscode-server.tar.gz", "vscode-server.tar.gz.done", "gateway:"+result(first, "destFolder")+"/"+result(first, "destFolder2")).OK()
	port := result(first.Expect("c9de35: end"), "listeningOn")
	joinVSCode(t, socks, port, token).requireFile("/workspace/README", "api.git\n")

	// After a lost connection the server still runs. On macOS and Linux, the extension names no shell.
	first.Signal(syscall.SIGKILL)
	first.Wait()
	second := connect().Expect("c9de35: end").Expect("Found running server")
	b.Run("alice+api", "echo edited >README; git status --porcelain --ignored").Prints("M README")
	joinVSCode(t, socks, result(second, "listeningOn"), token).requireFile("/workspace/README", "edited\n")
}

// A vsCodeWindow speaks the protocol of VS Code's src/vs/base/parts/ipc on a WebSocket.
type vsCodeWindow struct {
	t    *testing.T
	conn net.Conn
	sent uint32
}

const (
	vsCodeRegular = 1
	vsCodeControl = 2
)

// joinVSCode opens the management connection, as src/vs/platform/remote/common/remoteAgentConnection.ts does.
func joinVSCode(t *testing.T, socks, port, token string) *vsCodeWindow {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Timeout)
	t.Cleanup(cancel)
	forward := &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "socks5", Host: socks})}}
	//nolint:bodyclose // the socket owns the body
	socket, _, err := coder.Dial(ctx, fmt.Sprintf("ws://127.0.0.1:%s/?reconnectionToken=%s&reconnection=false&skipWebSocketFrames=false", port, rand.Text()),
		&coder.DialOptions{HTTPClient: forward})
	rig.Check(t, err)
	t.Cleanup(func() { _ = socket.CloseNow() })
	w := &vsCodeWindow{t: t, conn: coder.NetConn(ctx, socket, coder.MessageBinary)}
	w.send(vsCodeControl, fmt.Appendf(nil, `{"type":"auth","auth":%q,"data":"challenge"}`, token))
	w.require(vsCodeControl, `"type":"sign"`)
	w.send(vsCodeControl, fmt.Appendf(nil, `{"type":"connectionType","signedData":%q,"desiredConnectionType":1}`, token))
	w.require(vsCodeControl, `"type":"ok"`)
	w.send(vsCodeRegular, vsCodeValues(`{"remoteAuthority":"ssh-remote+gateway","clientId":"renderer"}`))
	w.require(vsCodeRegular, "") // The server's channels are ready.
	return w
}

func (w *vsCodeWindow) requireFile(path, text string) {
	w.t.Helper()
	w.send(vsCodeRegular, vsCodeValues(`[100,1,"remoteFilesystem","readFile"]`,
		fmt.Sprintf(`[{"scheme":"vscode-remote","authority":"ssh-remote+gateway","path":%q}]`, path)))
	w.require(vsCodeRegular, text)
}

// vsCodeValues tags each value as JSON.
func vsCodeValues(values ...string) (body []byte) {
	for _, value := range values {
		body = append(binary.AppendUvarint(append(body, 5), uint64(len(value))), value...)
	}
	return body
}

type vsCodeHeader struct {
	Kind          byte
	ID, Ack, Size uint32
}

func (w *vsCodeWindow) send(kind byte, body []byte) {
	w.t.Helper()
	header := vsCodeHeader{Kind: kind, Size: uint32(len(body))}
	if kind == vsCodeRegular {
		w.sent++
		header.ID = w.sent
	}
	rig.Of(w.conn.Write(append(rig.Of(binary.Append(nil, binary.BigEndian, header)).OK(w.t), body...))).OK(w.t)
}

// require looks for text in the next message of that kind.
func (w *vsCodeWindow) require(kind byte, text string) {
	w.t.Helper()
	var header vsCodeHeader
	var body []byte
	for header.Kind != kind {
		rig.Check(w.t, binary.Read(w.conn, binary.BigEndian, &header))
		body = rig.Of(io.ReadAll(io.LimitReader(w.conn, int64(header.Size)))).OK(w.t)
	}
	if !bytes.Contains(body, []byte(text)) {
		w.t.Fatalf("VS Code's server sent %q, want %q", body, text)
	}
}
