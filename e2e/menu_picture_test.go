package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"html"
	"image/color"
	"path/filepath"
	"strings"
	"testing"
	"time"

	uv "github.com/charmbracelet/ultraviolet"

	"github.com/postern-ssh/postern/e2e/rig"
)

var pictures = flag.String("pictures", "", "a `folder` in which the menu's tests save their screens as SVG")

// Picture saves the screen, cell by cell, if -pictures asks for that.
func (m *menu) Picture(name string) *menu {
	if *pictures == "" {
		return m
	}
	for before := ""; before != m.Raw.String(); time.Sleep(300 * time.Millisecond) { // nothing marks a frame's end
		before = m.Raw.String()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	const cell, line, margin = 9, 18, 16
	hex := func(c color.Color) string {
		r, g, b, _ := c.RGBA()
		return fmt.Sprintf("#%02x%02x%02x", r>>8, g>>8, b>>8)
	}
	e := m.emulator
	var fills, glyphs strings.Builder
	for y := range e.Height() {
		for x := range e.Width() {
			c := e.CellAt(x, y)
			foreground, background := cmp.Or(c.Style.Fg, e.ForegroundColor()), cmp.Or(c.Style.Bg, e.BackgroundColor())
			if c.Style.Attrs&uv.AttrReverse != 0 {
				foreground, background = background, foreground
			}
			left, top, style := margin+x*cell, margin+y*line, ""
			if background != e.BackgroundColor() {
				fmt.Fprintf(&fills, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/>`, left, top, cell*c.Width, line, hex(background))
			}
			if c.Style.Attrs&uv.AttrBold != 0 {
				style += ` font-weight="bold"`
			}
			if c.Style.Attrs&uv.AttrFaint != 0 {
				style += ` opacity=".6"`
			}
			if strings.TrimSpace(c.Content) != "" {
				fmt.Fprintf(&glyphs, `<text x="%d" y="%d" fill="%s"%s>%s</text>`, left, top+14, hex(foreground), style, html.EscapeString(c.Content))
			}
		}
	}
	rig.Write(m.t, filepath.Join(*pictures, name+".svg"), fmt.Sprintf(
		`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="DejaVu Sans Mono" font-size="15"><rect width="100%%" height="100%%" rx="10" fill="%s"/>%s%s</svg>`,
		e.Width()*cell+2*margin, e.Height()*line+2*margin, hex(e.BackgroundColor()), &fills, &glyphs))
	return m
}

// TestMenuTour visits every tab of a gateway in use, in each kind of terminal. The README's picture is one of its screens.
func TestMenuTour(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	root := rig.TempDir(t)
	g := rig.New(t, "--egress", "enforce", "--public-address", "gateway.example.com:22")
	for _, name := range []string{"api", "web", "infra"} {
		g.Flags = append(g.Flags, "--repo", name+"="+rig.NewRepo(t, root, name+".git", "main", "git branch fix/login"))
	}
	g.Start().AddUser("bob")
	for _, login := range []string{"alice+api", "alice+infra", "alice+web+dark-mode", "bob+api+rate-limits", "bob+web"} {
		g.Run(login, "true").OK()
	}
	g.Run("alice", "workspace stop infra").OK()
	g.Run("bob", "workspace stop web").OK()
	g.Feed("OPENAI_API_KEY=sk-example", "alice", "provider create --type openai --shared").OK()
	g.Feed("GITHUB_TOKEN=ghp_example", "alice", "provider create --type github --auto-attach").OK()
	g.Run("alice", "inference set --provider openai --model example-large").OK()
	g.Run("alice+api+fix~login", "for i in 1 2 3; do curl -s https://www.example.test; done; true").OK()
	for _, login := range []string{"alice+api+fix~login", "alice+api+fix~login", "bob+api+rate-limits"} {
		g.Hold(login)
	}

	for name, terminal := range map[string]emulation{
		"dark": {}, "light": {Light: true}, "plain": {Options: []string{"-o", "SetEnv=NO_COLOR=1"}},
		"readme": {Cols: 118, Rows: 27}, "wide": {Cols: 170, Rows: 36},
	} {
		m := terminal.open(t, g, "alice").Await("1 draft pending", "Workspaces", "Sessions", "Providers", "Inference", "Policy", "Settings", "Users", "Repos", "Audit")
		for i, texts := range [][]string{
			{"ssh alice+api+fix~login@gateway.example.com", "rsync -a alice+api+fix~login@gateway.example.com:", "○ sleeping"},
			{"api+rate-limits", "SHA256:"},
			{"GITHUB_TOKEN=••••••••", "https://github.com"},
			{"example-large", "No requests yet"},
			{"www.example.test:443", "3 times", "+ network_policies:", "a to approve"},
			{"draft_approval", "global"},
			{"bob", "WORKSPACES"},
			{"infra", "WRITABLE"},
			{"accepted", "KIND"},
		} {
			m.Press(fmt.Sprint(i + 1)).Await(append(texts, "? help", "q quit")...).Picture(fmt.Sprint(name, "-", i+1))
		}
		m.Press("1?").Await("switch tabs", "delete").Picture(name + "-help").Esc("switch tabs")
		m.Press("n", keyEnter).AwaitRow("main", "default").Picture(name + "-new").Esc("New workspace")
		if m.Press("q").Wait() != 0 {
			t.Error("quitting failed")
		}
	}
}
