package permissiontest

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

// confirming answers the question that keys lead to. The menu takes the answer only once it has drawn the question.
func (w menuWay) confirming(done, keys string) menuWay { return w.then(done, keys, "?n cancel", "y") }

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
		"Workspaces.Stop":        workspace.confirming("is sleeping.", "s"),
		"Workspaces.Rebuild":     workspace.confirming("Rebuilt", "b"),
		"Workspaces.UnsavedWork": workspace.then("", "d"),
		"Workspaces.Delete":      workspace.then("Deleted", "d", "?y delete", "y"),
		"Events.Watch the log":   workspace.then("", "l", "?following"),
		"Terminals.Open":         workspace.then("", "t$N\r", "cat README\r"),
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
		"Agents.Stop":              agent.confirming("is off.", "s"),

		"Snapshots.Create":                 snapshots.then("Saved $N", "napi+main\r$N", keySave),
		"Snapshots.List":                   snapshot,
		"Snapshots.Restore":                snapshot.then("Restored as", "\r$N\r"),
		"Snapshots.Restore that is shared": snapshot.then("Restored as", "\r$N\r"),
		"Snapshots.Share":                  snapshot.then("can now restore", "aalice\r"),
		"Snapshots.Share no longer":        snapshot.then("can no longer restore", "xcarol\r"),
		"Snapshots.Delete":                 snapshot.confirming("Deleted", "d"),
		"Snapshots.Delete that is shared":  snapshot.confirming("Deleted", "d"),

		"Ports.List":    workspace.then("", "p/3000\r"),
		"Ports.Link":    workspace.then("", "p/3000\r\r"),
		"Ports.Shared":  {page: "]]", pick: "3000"},
		"Ports.Share":   workspace.then("Shared: ", "p/3000\ra\ry"),
		"Ports.Unshare": workspace.then("is private", "p/3000\rx"),
		"IDEs.Open":     workspace.then("", "pi"),
		"IDEs.Get":      workspace.then("", "p/ide\r"),
		"IDEs.Stop":     workspace.confirming("is off.", "ps"),

		"Sessions.List": session,
		"Sessions.Kill": session.confirming("Ended the session", "d"),

		"Providers.Create":        providers.then("Created $N", "n\r$N\rsk-test", keySave),
		"Providers.Create shared": providers.then("Created $N", "n", "?Expose", "!Shared", "\r$N\rsk-test\r\r\ry", keySave, "y"),
		"Providers.List":          provider,
		"Providers.Get":           provider,
		"Providers.Update":        provider.then("Updated $N", "e\rsk-new", keySave),
		"Providers.Delete":        provider.confirming("Deleted $N", "d"),
		"Providers.Delete shared": provider.confirming("Deleted $N", "d"),
		"Providers.Attach":        provider.then("Attached $N", "a$W\r"),
		"Providers.Detach":        provider.then("Detached $N", "xapi+main\r"),
		"Inference.SetRoute":      inference.then("serves m from", "e$N\rm\ry"),
		"Inference.Route":         inference,
		"Inference.Usage":         inference.picking("bob").showing("api+main"),
		"Inference.UnsetRoute":    inference.confirming("serves nothing now", "d"),

		"Policies.Set":            policy.then("is at version", "e", keyEnd, "# $N", keySave),
		"Policies.Get":            policy,
		"Policies.History":        policy.then("changed", "h"),
		"Policies.Check":          policy.then("verdict", "cexample.test:1", keySave),
		"Policies.Rollback":       policy.confirming("is at version", "hGr"),
		"Policies.Unset":          policy.confirming("is unset", "d"),
		"Policies.Set globally":   policy.picking("global").then("is at version", "e", keyEnd, "# $N", keySave, "?all users", "y"),
		"Policies.Unset globally": policy.picking("global").confirming("is unset", "d"),

		"Drafts.Peek":         draft,
		"Drafts.CountPending": draft.showing("1 draft pending"),
		"Drafts.Preview":      draft.then("endpoints"),
		"Drafts.Edit":         draft.then("would now allow", "e", keyEnd, "# $N", keySave),
		"Drafts.ApproveShown": draft.then("Approved:", "?a to approve", "a"),
		"Drafts.Reject":       draft.then("Rejected:", "?a to approve", "r"),
		"Drafts.Clear":        draft.confirming("Dropped", "x"),
		"Drafts.Revoke":       decided.confirming("Revoked:", "d"),

		"Settings.List":                   settings,
		"Settings.Set":                    settings.then("log_level is", set("log_level", "warn")...),
		"Settings.Set that is for admins": settings.then("max_pending_drafts is", set("max_pending_drafts", "99")...),
		"Settings.Set globally":           settings.picking("global").then("log_level is", append(set("log_level", "info"), "?y set", "y")...),
		"Settings.Set of one's own":       settings.picking("global").then("git_name is $N", set("git_name", "$N")...),
		"Settings.Unset":                  settings.confirming("log_level is", "\r/log_level\rd"),

		"Tokens.Create":              tokens.then("", "n", keySave),
		"Tokens.Create for a tunnel": tokens.then("", "n\r\rt\rapi+main\r"),
		"Tokens.List":                token,
		"Tokens.Revoke":              token.confirming("Revoked the token", "d"),
		"Keys.List":                  keys.picking("$ID"),
		"Keys.Add":                   keys.then("Added SHA256", "n$KEY\r"),
		"Keys.Remove":                keys.picking("$ID").confirming("Removed SHA256", "d"),
		"Users.List":                 users.picking("carol"),
		"Users.Add":                  users.then("Added $N", "n$N\r$KEY", keySave),
		"Users.Remove":               users.picking("$N").confirming("Removed $N", "d"),
		"Users.Transfer":             users.picking("carol").then("Gave 1 workspace", "t$N\ry"),
		"Repos.Add":                  repos.then("Registered $N", "n$N\r$PATH", keySave, "y"),
		"Repos.Remove":               repos.picking("$N").confirming("Unregistered $N", "d"),
	}
}()

// menuLacks has, for each reason, the rows that the menu does not do.
var menuLacks = map[string]string{
	"its shell is Terminals.Open":                        "Workspaces.Connect, Programs.Exec, Files.Stat, Files.Read, Files.Write, Files.List, Files.MakeFolder, Files.Remove, Files.Rename, Files.Watch",
	"n calls Workspaces.Start":                           "Workspaces.Create",
	"it keeps every page live, which other tests follow": "Events.Watch, Events.Changes",
	"it has Drafts.Peek and Drafts.ApproveShown":         "Drafts.List, Drafts.List of all workspaces, Drafts.Get, Drafts.History, Drafts.Approve, Drafts.ApproveAll",
	"it has Users.Add, and then Users.Transfer":          "Users.AddBack",
	"its refusals name the admins":                       "Users.Admins",
	"it takes no token":                                  "Keys.Add by token",
	"only admins have the tab; see TestMenuAdministers":  "Audit.List",
	"it takes no forge scope; see TestMenuAgent":         "Providers.AttachToAgent",
	"it is for the commands":                             "Workspaces.Environment, Images.Get, Images.Pull, Ports.Link to one's page, Ports.Link to a shared address",
}
