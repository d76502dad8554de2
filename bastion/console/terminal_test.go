package console

import (
	"context"
	"fmt"
	"io"
	"testing"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
)

func TestTerminalGetsOneStreamWithCRLF(t *testing.T) {
	connect(t, keys.AllPermits(), consoleRunning(func(_ context.Context, call *command.Call) {
		for _, stream := range []io.Writer{call.Progress, call.Stdout, call.Stderr} {
			_, _ = io.WriteString(stream, "line\n")
		}
	})).open().granted("pty-req", xterm).exec("").expect(result{stdout: "line\r\nline\r\nline\r\n", exit: "0"})
}

func TestRawScreenIsByteExact(t *testing.T) {
	channel := connect(t, keys.AllPermits(), consoleRunning(func(_ context.Context, call *command.Call) {
		_, _ = io.Copy(call.Screen.Out, call.Screen.In)
	})).open().granted("pty-req", xterm).exec("")
	for _, typed := range []string{"a\nb\r\nc\r\r\n\x00\xff", "\x03", "\n"} {
		_, _ = io.WriteString(channel, typed)
		echo := make([]byte, len(typed))
		if _, err := io.ReadFull(channel, echo); err != nil || string(echo) != typed {
			t.Fatalf("%q came back as %q: %v", typed, echo, err)
		}
	}
	check(t, channel.CloseWrite())
	channel.expect(result{exit: "0"})
}

func TestCtrlCInterruptsACommand(t *testing.T) {
	channel := connect(t, keys.AllPermits(), consoleRunning(func(ctx context.Context, call *command.Call) {
		<-ctx.Done()
		_, _ = fmt.Fprint(call.Stdout, context.Cause(ctx))
	})).open().granted("pty-req", xterm).exec("")
	_, _ = io.WriteString(channel, "\x03")
	channel.expect(result{stdout: "interrupted", exit: "0"})
}

func TestWindowChangesNeedNoReaderAndAreBounded(t *testing.T) {
	channel := connect(t, keys.AllPermits(), consoleRunning(func(ctx context.Context, call *command.Call) {
		_, _ = io.ReadAll(call.Screen.In)
		for size := call.Screen.Size; size != (control.WindowSize{Cols: 80, Rows: maxWindowSide}); {
			select {
			case size = <-call.Screen.Resize:
			case <-ctx.Done():
				return
			}
		}
		_, _ = fmt.Fprint(call.Stdout, call.Screen.Size.Cols, call.Screen.Size.Rows)
	})).open().granted("pty-req", pty{Term: "xterm", Cols: 1<<32 - 1})
	for i := range uint32(40) {
		if i == 20 {
			channel.exec("")
		}
		channel.granted("window-change", window{Cols: i, Rows: i})
	}
	channel.denied("window-change", nil).granted("window-change", window{Rows: 1 << 31})
	check(t, channel.CloseWrite())
	channel.expect(result{stdout: "4096 24", exit: "0"})
}

const enterScreen, leaveScreen = "\x1b[?1049h", "\x1b[?1049l"

func openMenu(t *testing.T) (testClient, testChannel) {
	client := connect(t, keys.AllPermits(), realConsole(t))
	channel := client.open().granted("pty-req", xterm).granted("shell", nil)
	_, _ = io.WriteString(channel, "\x1b[?1c") // a terminal's answer to the menu's first question
	channel.readUntil(enterScreen)
	return client, channel
}

func TestMenuQuitsWithZero(t *testing.T) {
	_, channel := openMenu(t)
	channel.granted("window-change", window{Cols: 1 << 31, Rows: 1 << 31})
	_, _ = io.WriteString(channel, "q")
	channel.expectPart(result{stdout: leaveScreen, exit: "0"})
}

func TestMenuSaysWhyItEndedOnTheRestoredScreen(t *testing.T) {
	client, channel := openMenu(t)
	client.server.End(fault.New(fault.Unavailable, "the reason"))
	channel.readUntil(leaveScreen)
	channel.expectPart(result{stdout: "postern: the reason\r\n", exit: "255"})
}

func TestMenuEndsWithItsChannel(t *testing.T) {
	client, channel := openMenu(t)
	if busy := client.server.Drain.Run(0); busy != 0 {
		t.Error("a drain would wait for the menu")
	}
	check(t, channel.Close())
	channel.wait() // TestMain finds a menu that goes on
}
