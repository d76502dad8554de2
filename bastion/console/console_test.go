package console

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"charm.land/ssh"
	gossh "golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/repo"
)

func TestNoHostKeyIsWritten(t *testing.T) {
	t.Chdir(t.TempDir())
	connect(t, keys.AllPermits(), realConsole(t)).open().exec("whoami").expectPart(result{stdout: "alice", exit: "0"})
	if files, err := os.ReadDir("."); err != nil || len(files) > 0 {
		t.Errorf("the working directory holds %v: %v", files, err)
	}
}

func TestCommandLines(t *testing.T) {
	client := connect(t, keys.AllPermits(), realConsole(t))
	client.open().exec("whoami 'open").expectPart(result{stderr: "quote", exit: "2"})
	client.open().exec("'whoami' --json").expectPart(result{stdout: `"alice"`, exit: "0"})
	client.open().denied("exec", nil).denied("subsystem", nil).exec("whoami").expectPart(result{stdout: "alice", exit: "0"})
	client.open().granted("shell", text{"nonsense"}).expectPart(result{stdout: "Usage:", exit: "0"})
	client.open().granted("pty-req", pty{Term: "dumb"}).granted("shell", nil).expectPart(result{stdout: "Usage:", exit: "0"})
}

func TestFilesAndForwardsAreRefused(t *testing.T) {
	client := connect(t, keys.AllPermits(), realConsole(t))
	for _, name := range []string{"sftp", ""} {
		client.open().granted("subsystem", text{name}).expectPart(result{stderr: "alice+REPO\n", exit: "255"})
	}
	if _, err := client.Dial("tcp", "127.0.0.1:1"); err == nil || !strings.Contains(err.Error(), "alice+REPO") {
		t.Errorf("a local forward got %v", err)
	}
	if _, err := client.Listen("tcp", "127.0.0.1:0"); err == nil {
		t.Error("a remote forward was granted")
	}
	client.open().denied("x11-req", nil)
}

func TestCertificateLimits(t *testing.T) {
	console := realConsole(t)
	forced := connect(t, keys.Permits{ForceCommand: "whoami"}, console)
	forced.open().exec("nonsense").expectPart(result{stdout: "alice", exit: "0"})
	forced.open().denied("pty-req", xterm).denied("window-change", window{}).granted("shell", nil).expectPart(result{stdout: "alice\n", exit: "0"})

	noMenu := connect(t, keys.Permits{PTY: true, ForceCommand: "whoami"}, console)
	noMenu.open().granted("pty-req", xterm).granted("shell", nil).expectPart(result{stdout: "alice\r\n", exit: "0"})

	filesOnly := connect(t, keys.Permits{ForceCommand: "internal-sftp"}, console)
	filesOnly.open().exec("whoami").expectPart(result{stderr: "alice+REPO", exit: "255"})
}

func TestAgentNeedsAnOfferAndPermission(t *testing.T) {
	for _, c := range []struct{ offered, permitted bool }{{true, true}, {true, false}, {false, true}} {
		client := connect(t, keys.Permits{Agent: c.permitted}, consoleRunning(func(ctx context.Context, call *command.Call) {
			_, err := call.Agent(ctx)
			_, _ = fmt.Fprint(call.Stdout, !errors.Is(err, repo.ErrNoAgent))
		}))
		opens := client.HandleChannelOpen(session.AgentChannel)
		go func() {
			for open := range opens {
				_, _, _ = open.Accept()
			}
		}()
		channel := client.open()
		if c.offered {
			channel.expectReply(c.permitted, session.AgentRequest, nil)
		}
		channel.exec("").expect(result{stdout: fmt.Sprint(c.offered && c.permitted), exit: "0"})
	}
}

func TestOnlyColourVariablesAreKept(t *testing.T) {
	channel := connect(t, keys.AllPermits(), func(client *session.Session) {
		serve(client, hostKey, func(ssh.Handler) ssh.Handler {
			return func(s ssh.Session) { _, _ = fmt.Fprint(s, s.Environ(), channelOf(s.Context()).env) }
		})
	}).open()
	channel.denied("env", variable{"LANG", "C"}).granted("env", variable{"NO_COLOR", "0"}).granted("env", variable{"NO_COLOR", "1"})
	channel.exec("").expect(result{stdout: "[] map[NO_COLOR:1]", exit: "0"})
}

// A client that sends several requests at once matches the replies to them by their order.
func TestARequestWaitsForTheOneBefore(t *testing.T) {
	requests, toWish := make(chan *gossh.Request, 2), make(chan *gossh.Request)
	requests <- &gossh.Request{Type: "shell"}
	requests <- &gossh.Request{Type: "env", Payload: gossh.Marshal(variable{"NO_COLOR", "1"})}
	close(requests)
	c := &channel{env: map[string]string{}}
	go c.filterRequests(requests, toWish)
	<-toWish
	c.startedBy = "shell" // as Wish does while it handles the request
	if _, ok := <-toWish; !ok {
		t.Fatal("nothing waited for Wish")
	}
	if _, ok := <-toWish; ok || len(c.env) > 0 {
		t.Errorf("the second request was handled before the first: %v", c.env)
	}
}

func TestRequestsAfterTheStart(t *testing.T) {
	channel := connect(t, keys.AllPermits(), consoleRunning(untilCancelled)).open()
	channel.denied("signal", text{"TERM"}).exec("") // too early, and not kept for later
	channel.denied("exec", text{}).denied("pty-req", xterm).denied("env", variable{"NO_COLOR", "1"}).denied(session.AgentRequest, nil)
	channel.denied("break", struct{ Milliseconds uint32 }{}).denied("signal", text{"USR1"}).denied(session.KeepaliveRequest, nil)
	_, _ = channel.SendRequest("signal", false, gossh.Marshal(text{"INT"}))
	channel.expect(result{exit: "INT"})
}

func TestClosedOutputEndsACommandAtItsNextWrite(t *testing.T) {
	channel := connect(t, keys.AllPermits(), consoleRunning(func(_ context.Context, call *command.Call) {
		_, _ = io.Copy(call.Stdout, call.Stdin)
	})).open().exec("").granted(session.EndOfWrite, nil)
	_, _ = io.WriteString(channel, "unread")
	channel.expect(result{exit: "PIPE"})
}

func TestOutputGoesOnAfterInputEnds(t *testing.T) {
	channel := connect(t, keys.AllPermits(), consoleRunning(func(ctx context.Context, call *command.Call) {
		input, _ := io.ReadAll(call.Stdin)
		_, _ = fmt.Fprintln(call.Stdout, string(input), ctx.Err())
		_, _ = fmt.Fprintln(call.Stderr, "note")
	})).open().exec("")
	_, _ = io.WriteString(channel, "input")
	check(t, channel.CloseWrite())
	channel.expect(result{"input <nil>\n", "note\n", "0"})
}

func TestClosingAChannelEndsOnlyItsCommand(t *testing.T) {
	ended := make(chan struct{}, 2)
	client := connect(t, keys.AllPermits(), consoleRunning(func(ctx context.Context, call *command.Call) {
		if call.Screen != nil {
			<-ctx.Done()
		} else {
			_, _ = io.ReadAll(call.Stdin)
		}
		_, _ = fmt.Fprint(call.Stdout, ctx.Err(), call.Screen != nil)
		ended <- struct{}{}
	}))
	closed, other := client.open().granted("pty-req", xterm).exec(""), client.open().exec("")
	check(t, closed.Close())
	<-ended
	check(t, other.CloseWrite())
	other.expect(result{stdout: "<nil> false", exit: "0"})
}

func TestPanicIsAFailure(t *testing.T) {
	client := connect(t, keys.AllPermits(), consoleRunning(func(context.Context, *command.Call) { panic("a test's panic") }))
	client.open().exec("").expect(result{exit: "1"})
}

func TestDrainWaitsForACommandAndRefusesTheNext(t *testing.T) {
	client := connect(t, keys.AllPermits(), realConsole(t))
	running := client.open().exec("key add") // which waits for its input
	unfinished := make(chan int)
	go func() { unfinished <- client.server.Drain.Run(time.Minute) }()
	notice := make([]byte, 512)
	if n, _ := running.Stderr().Read(notice); !strings.Contains(string(notice[:n]), "shutting down") {
		t.Errorf("the notice is %q", notice[:n])
	}
	client.open().exec("whoami").expect(result{stderr: session.ShutdownMessage + "\n", exit: "255"})
	check(t, running.CloseWrite())
	running.expectPart(result{stderr: "postern: ", exit: "1"})
	if n := <-unfinished; n != 0 {
		t.Errorf("%d commands are unfinished", n)
	}
}

func TestEndedSessionSaysWhy(t *testing.T) {
	client := connect(t, keys.AllPermits(), realConsole(t))
	channel := client.open().granted("pty-req", xterm)
	client.server.End(fault.New(fault.Unavailable, "the reason"))
	channel.exec("whoami").expect(result{stderr: "postern: the reason\r\n", exit: "255"})
}

func TestNoMoreSessions(t *testing.T) {
	client := connect(t, keys.AllPermits(), consoleRunning(untilCancelled))
	if ok, _, err := client.SendRequest(session.NoMoreSessions, true, nil); !ok {
		t.Fatalf("the request was denied: %v", err)
	}
	if _, _, err := client.OpenChannel("session", nil); err == nil {
		t.Error("a session was opened")
	}
}
