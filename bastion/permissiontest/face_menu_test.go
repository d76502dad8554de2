package permissiontest

import (
	"cmp"
	"strings"

	"github.com/charmbracelet/x/ansi"
)

// problemOn finds a ✗ at the start of a line or of a dialog's line. Elsewhere it marks a state in a table.
func problemOn(screen string) string {
	for line := range strings.Lines(screen) {
		if before, problem, found := strings.Cut(line, " ✗ "); found && (before == "" || strings.HasSuffix(strings.TrimRight(before, " "), "│")) {
			return problem
		}
	}
	return ""
}

func menuFace(row operation) (attempt, string) {
	way, ok := menuWays[row.name]
	for why, rows := range menuLacks {
		if strings.Contains(", "+rows+", ", ", "+row.name+", ") {
			return nil, why
		}
	}
	if !ok {
		return nil, ""
	}
	return func(s *scene, user string) (outcome, string) {
		if s.login(s, user) == nil {
			return refused, ""
		}
		m := openMenu(s, user)
		defer m.close()
		got, screen := way.follow(s, m, user, s.expand(cmp.Or(way.done, row.shows)))
		if way.reworded && got == allowed {
			screen += s.expand(row.shows)
		}
		return got, screen
	}, ""
}

func (w menuWay) follow(s *scene, m *menuUser, user, done string) (outcome, string) {
	page, pick := w.page, s.expand(cmp.Or(w.pick, "no-row"))
	if user == "bob" {
		page = cmp.Or(w.ownersPage, page)
	}
	// What was typed into the filter is not something that the menu has shown.
	screen := func() string {
		return strings.ReplaceAll(strings.ReplaceAll(m.screen(), " /"+pick+" ", ""), "“"+pick+"”", "")
	}
	m.press(page, "/", keyErase, ansi.BracketedPasteStart, pick, ansi.BracketedPasteEnd)
	m.until("the filter", func(screen string) bool {
		return strings.Contains(screen, "/"+pick+" ") && strings.Contains(screen, "keep the filter")
	})
	m.press(keyEnter)
	m.awaitGone("keep the filter")
	if !strings.Contains(screen(), w.title) || w.pick != "" && !strings.Contains(screen(), "│›") {
		return unoffered, screen()
	}
	for _, step := range append(w.keys, "?"+done) {
		switch text := s.expand(step[1:]); step[0] {
		case '!':
			if !strings.Contains(screen(), text) {
				return unoffered, screen()
			}
		case '?':
			m.until(text+", or a problem", func(string) bool { return strings.Contains(screen(), text) || problemOn(screen()) != "" })
		default:
			m.press(s.expand(step))
		}
		if problem := problemOn(screen()); problem != "" {
			switch said := "postern: " + problem; {
			case saysForbidden.MatchString(said):
				return forbidden, screen()
			case saysNotFound.MatchString(said):
				return notFound, screen()
			case strings.Contains(said, "this is empty; choose"):
				return unoffered, screen()
			case !strings.Contains(said, "internal error"):
				return rejected, screen()
			}
			return "a failure", screen()
		}
	}
	return allowed, screen()
}
