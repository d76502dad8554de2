package console

import (
	"context"
	"encoding/hex"
	"net"
	"sync"

	"charm.land/ssh"
)

// wishContext is an ssh.Context, of which the library exports no constructor. The library's own belongs to
// a connection. This one belongs to a channel, so that closing the channel ends its command and no other.
type wishContext struct {
	context.Context
	sync.Mutex // for middleware to use; it guards nothing here
	channel    *channel
	values     sync.Map
}

func newContext(ctx context.Context, c *channel) *wishContext {
	w := &wishContext{Context: ctx, channel: c}
	w.SetValue(ssh.ContextKeyPermissions, w.Permissions())
	return w
}

func channelOf(ctx ssh.Context) *channel { return ctx.(*wishContext).channel }

func (w *wishContext) SetValue(key, value any) { w.values.Store(key, value) }

func (w *wishContext) Value(key any) any {
	if value, ok := w.values.Load(key); ok {
		return value
	}
	return w.Context.Value(key)
}

func (w *wishContext) User() string { return w.channel.client.Conn.User() }
func (w *wishContext) SessionID() string {
	return hex.EncodeToString(w.channel.client.Conn.SessionID())
}
func (w *wishContext) ClientVersion() string { return string(w.channel.client.Conn.ClientVersion()) }
func (w *wishContext) ServerVersion() string { return string(w.channel.client.Conn.ServerVersion()) }
func (w *wishContext) RemoteAddr() net.Addr  { return w.channel.client.Conn.RemoteAddr() }
func (w *wishContext) LocalAddr() net.Addr   { return w.channel.client.Conn.LocalAddr() }

func (w *wishContext) Permissions() *ssh.Permissions {
	return &ssh.Permissions{Permissions: w.channel.client.Conn.Permissions}
}
