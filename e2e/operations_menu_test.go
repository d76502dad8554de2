package e2e

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

func init() { addFace("menu", menuFace) }

// A menuWay is how a row of the permission table is done in the menu. Its texts may use the scene's variables.
type menuWay struct {
	// page is the keys that lead to a page, and ownersPage bob's, if they differ. title is on that page only if the user has it.
	page, ownersPage, title string
	// pick filters the page down to the subject.
	pick string
	// keys are pressed in turn, but "?TEXT" waits for TEXT, and "!TEXT" gives up if TEXT is not there.
	keys []string
	// done is on the screen once it has worked; by default, what the row shows.
	done string
	// reworded means that done is the menu's way of showing what the row shows.
	reworded bool
}

func (w menuWay) then(done string, keys ...string) menuWay {
	w.done, w.keys = done, keys
	return w
}

func (w menuWay) picking(pick string) menuWay {
	w.pick = pick
	return w
}

func (w menuWay) showing(text string, keys ...string) menuWay {
	w.reworded = true
	return w.then(text, keys...)
}

var menuWays = func() map[string]menuWay {
	var (
		workspaces, workspace = menuWay{}, menuWay{pick: "$W"}
		agent                 = menuWay{page: "]", pick: "api+main"}
		snapshots, snapshot   = menuWay{page: "["}, menuWay{page: "[", pick: "$N"}
		session               = menuWay{page: "2", pick: "$ID"}
		providers, provider   = menuWay{page: "3"}, menuWay{page: "3", pick: "$N"}
		inference             = menuWay{page: "4"}
		draft                 = menuWay{page: "5", pick: "example.test:$PORT"}
		decided               = menuWay{page: "5[", pick: "example.test:$PORT"}
		policy, settings      = menuWay{page: "5]", pick: "api+main"}, menuWay{page: "6", pick: "api+main"}
		tokens, token         = menuWay{page: "6["}, menuWay{page: "6[", pick: "$ID"}
		keys                  = menuWay{page: "7/bob\r\r", ownersPage: "6]", title: " keys"}
		users, repos          = menuWay{page: "7", title: "Users"}, menuWay{page: "8", title: "Repos"}
	)
	set := func(key, value string) []string { return []string{"\r/" + key + "\r\r" + value + "\r"} }
	return map[string]menuWay{
		"Workspaces.List":        workspace,
		"Workspaces.Get":         workspace.then("$W · made"),
		"Workspaces.Start":       workspace.then("is ready.", "w"),
		"Workspaces.Stop":        workspace.then("is sleeping.", "sy"),
		"Workspaces.Rebuild":     workspace.then("Rebuilt", "by"),
		"Workspaces.UnsavedWork": workspace.then("", "d"),
		"Workspaces.Delete":      workspace.then("Deleted", "d", "?y delete", "y"),
		"Events.Watch the log":   workspace.then("", "l", "?following"),
		"Terminals.Open":         workspace.then("", "t$N\r", "echo sum $((6*7))\r"),
		"Terminals.List":         workspace.then("", "t"),
		"Repos.List":             workspaces.showing("› api", "n"),
		"Repos.Branches":         workspaces.then("", "n\r"),
		"Auth.Whoami":            workspaces,

		"Agents.Start":             agent.then("is on.", "w"),
		"Agents.Get":               agent,
		"Agents.Get with its task": agent.then("number"),
		"Agents.Log":               agent.then("", "l", "?following"),
		"Agents.Run":               agent.then("is at work", "r$N", keySave),
		"Agents.Exec":              agent.then("", "tcat README\r"),
		"Agents.Attach":            agent.then("opencode's interface", keyEnter),
		"Agents.Stop":              agent.then("is off.", "sy"),

		"Snapshots.Create":                 snapshots.then("Saved $N", "napi+main\r$N", keySave),
		"Snapshots.List":                   snapshot,
		"Snapshots.Restore":                snapshot.then("Restored as", "\r$N\r"),
		"Snapshots.Restore that is shared": snapshot.then("Restored as", "\r$N\r"),
		"Snapshots.Share":                  snapshot.then("can now restore", "aalice\r"),
		"Snapshots.Share no longer":        snapshot.then("can no longer restore", "xcarol\r"),
		"Snapshots.Delete":                 snapshot.then("Deleted", "dy"),
		"Snapshots.Delete that is shared":  snapshot.then("Deleted", "dy"),

		"Ports.List":    workspace.then("", "p/3000\r"),
		"Ports.Link":    workspace.then("", "p/3000\r\r"),
		"Ports.Share":   workspace.then("Shared: ", "p/3000\ra\r"),
		"Ports.Unshare": workspace.then("is private", "p/3000\rx"),
		"IDEs.Open":     workspace.then("", "pi"),
		"IDEs.Get":      workspace.then("", "p/ide\r"),
		"IDEs.Stop":     workspace.then("is off.", "psy"),

		"Sessions.List": session,
		"Sessions.Kill": session.then("Ended the session", "dy"),

		"Providers.Create":        providers.then("Created $N", "n\r$N\rsk-test", keySave),
		"Providers.Create shared": providers.then("Created $N", "n", "?Expose", "!Shared", "\r$N\rsk-test\r\r\ry", keySave),
		"Providers.List":          provider,
		"Providers.Get":           provider,
		"Providers.Update":        provider.then("Updated $N", "e\rsk-new", keySave),
		"Providers.Delete":        provider.then("Deleted $N", "dy"),
		"Providers.Delete shared": provider.then("Deleted $N", "dy"),
		"Providers.Attach":        provider.then("Attached $N", "a$W\r"),
		"Providers.Detach":        provider.then("Detached $N", "xapi+main\r"),
		"Inference.SetRoute":      inference.then("serves m from", "e$N\rm\r"),
		"Inference.Route":         inference,
		"Inference.Usage":         inference.picking("bob").showing("api+main"),
		"Inference.UnsetRoute":    inference.then("serves nothing now", "dy"),

		"Policies.Set":            policy.then("is at version", "e", keyEnd, "# $N", keySave),
		"Policies.Get":            policy,
		"Policies.History":        policy.then("changed", "h"),
		"Policies.Check":          policy.then("verdict", "cexample.test:1", keySave),
		"Policies.Rollback":       policy.then("is at version", "hGry"),
		"Policies.Unset":          policy.then("is unset", "dy"),
		"Policies.Set globally":   policy.picking("global").then("is at version", "e", keyEnd, "# $N", keySave),
		"Policies.Unset globally": policy.picking("global").then("is unset", "dy"),

		"Drafts.Peek":         draft,
		"Drafts.CountPending": draft.showing("1 draft pending"),
		"Drafts.Preview":      draft.then("endpoints"),
		"Drafts.Edit":         draft.then("would now allow", "e", keyEnd, "# $N", keySave),
		"Drafts.ApproveShown": draft.then("Approved:", "?a to approve", "a"),
		"Drafts.Reject":       draft.then("Rejected:", "?a to approve", "r"),
		"Drafts.Clear":        draft.then("Dropped", "xy"),
		"Drafts.Revoke":       decided.then("Revoked:", "dy"),

		"Settings.List":                   settings,
		"Settings.Set":                    settings.then("log_level is", set("log_level", "warn")...),
		"Settings.Set that is for admins": settings.then("max_pending_drafts is", set("max_pending_drafts", "99")...),
		"Settings.Set globally":           settings.picking("global").then("log_level is", set("log_level", "info")...),
		"Settings.Set of one's own":       settings.picking("global").then("git_name is $N", set("git_name", "$N")...),
		"Settings.Unset":                  settings.then("log_level is", "\r/log_level\rdy"),

		"Tokens.Create":              tokens.then("", "n", keySave),
		"Tokens.Create for a tunnel": tokens.then("", "n\r\rt\rapi+main\r"),
		"Tokens.List":                token,
		"Tokens.Revoke":              token.then("Revoked the token", "dy"),
		"Keys.List":                  keys.picking("$ID"),
		"Keys.Add":                   keys.then("Added SHA256", "n$KEY\r"),
		"Keys.Remove":                keys.picking("$ID").then("Removed SHA256", "dy"),
		"Users.List":                 users.picking("carol"),
		"Users.Add":                  users.then("Added $N", "n$N\r$KEY", keySave),
		"Users.Remove":               users.picking("$N").then("Removed $N", "dy"),
		"Repos.Add":                  repos.then("Registered $N", "n$N\r$PATH", keySave),
		"Repos.Remove":               repos.picking("$N").then("Unregistered $N", "dy"),
	}
}()

// menuLacks has, for each reason, the rows that the menu does not do.
var menuLacks = map[string]string{
	"its shell is OpenTerminal":                          "Workspaces.Connect, Programs.Exec, Files.Stat, Files.Read, Files.Write, Files.List, Files.MakeFolder, Files.Remove, Files.Rename, Files.Watch",
	"n calls StartWorkspace":                             "Workspaces.Create",
	"it keeps every page live, which other tests follow": "Events.Watch, Events.Changes",
	"it has PeekDrafts and ApproveShown":                 "Drafts.List, Drafts.List of all workspaces, Drafts.Get, Drafts.History, Drafts.Approve, Drafts.ApproveAll",
	"it takes no token":                                  "Keys.Add by token",
	"only admins have the tab; see TestMenuAdministers":  "Audit.List",
	"it takes no forge scope; see TestMenuAgent":         "Providers.AttachToAgent",
	"it is for the commands":                             "Workspaces.Environment, Images.Get, Images.Pull, Ports.Link to one's page",
}

// menuProblem starts a line or a dialog's, unlike the mark of a state in a table.
var menuProblem = regexp.MustCompile(`(?m)(?:^ |│ +)✗ (.*)`)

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
	return func(s *opScene, user string) (outcome, string) {
		s.vars["PORT"] = fmt.Sprint(1000 + s.serial)
		m := emulation{Cols: 140, Rows: 50}.open(s.T, s.g, user)
		defer func() { _ = m.ssh.Process.Kill() }()
		m.Until("the menu, or a refusal", func(screen string) bool {
			return strings.Contains(screen, "q quit") || strings.Contains(screen, "Permission denied (publickey)")
		})
		if strings.Contains(m.Screen(), "Permission denied") {
			return refused, m.Screen()
		}
		got, screen := way.follow(s, m, user, s.expand(cmp.Or(way.done, row.shows)))
		if way.reworded && got == allowed {
			screen += s.expand(row.shows)
		}
		return got, screen
	}, ""
}

func (w menuWay) follow(s *opScene, m *menu, user, done string) (outcome, string) {
	page, pick := w.page, s.expand(cmp.Or(w.pick, "no-row"))
	if user == "bob" {
		page = cmp.Or(w.ownersPage, page)
	}
	// What was typed into the filter is not something that the menu has shown.
	screen := func() string { return strings.NewReplacer(" /"+pick+" ", "", "“"+pick+"”", "").Replace(m.Screen()) }
	// A screen may be caught half drawn, but its footer comes last.
	m.Press(page, "/", keyErase, pick).Await("/"+pick+" ", "keep the filter").Press(keyEnter).AwaitGone("keep the filter")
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
			m.Until(text+", or a problem", func(string) bool { return strings.Contains(screen(), text) || menuProblem.MatchString(screen()) })
		default:
			m.Press(s.expand(step))
		}
		if problem := menuProblem.FindStringSubmatch(screen()); problem != nil {
			switch said := "postern: " + problem[1]; {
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
