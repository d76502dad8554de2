package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

type madeToken struct {
	ID, Token, Workspace string
	Expires              time.Time
}

// startWithUserCA's sign makes a certificate for alice, and returns the ssh options that use it.
func startWithUserCA(t *testing.T) (g *rig.Gateway, sign func(name string, options ...string) []string) {
	g = rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	g.Key("ca")
	g.Flags = append(g.Flags, "--user-ca", g.Path("ca.pub"))
	return g.Start(), func(name string, options ...string) []string {
		g.Key(name)
		rig.Run(t, exec.Command("ssh-keygen", slices.Concat([]string{"-q", "-s", g.Path("ca"), "-I", name, "-n", "alice"}, options, []string{g.Path(name + ".pub")})...)).OK()
		return []string{"-i", g.Path(name)}
	}
}

func identityOf(api *rig.API) rig.Reply[*pb.GetIdentityResponse] {
	return rig.Of(api.GetIdentity(api.Ctx, new(pb.GetIdentityRequest)))
}

func TestAccessByToken(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t, "--log-level", "debug")
	made := rig.JSON[madeToken](g, "alice", "token create ci --ttl 30d")
	if me := identityOf(g.Dial(made.Token)).OK(t); me.User != "alice" || !me.Admin || me.TokenId != made.ID || time.Until(made.Expires).Round(24*time.Hour) != 30*24*time.Hour {
		t.Errorf("the token until %s is %v", made.Expires, me)
	}
	secret := made.Token[strings.LastIndex(made.Token, "_"):]
	for _, wrong := range []string{made.Token + "a", made.Token[:len(made.Token)-1], made.ID, "pst_", "pst_" + made.ID + "_"} {
		identityOf(g.Dial(wrong)).Fails(t, codes.Unauthenticated, "token create")
	}
	for _, ttl := range []string{"0s", "-1h", "91d"} {
		g.Run("alice", "token create --ttl="+ttl).Fails(1, "--max-token-ttl")
	}
	g.Run("alice", "token create --ttl soon").Fails(2, "30d")
	g.Run("alice", "token create --tunnel ''").Fails(2)

	g.Stop(syscall.SIGTERM)
	api := g.Start().Dial(made.Token)
	identityOf(api).OK(t)
	listed := g.Run("alice", "token list --json").OK()
	g.Run("alice", "token revoke "+made.ID).OK()
	identityOf(api).Fails(t, codes.Unauthenticated, "revoked")
	trail := g.Run("alice", "audit").OK()
	if !strings.Contains(listed, made.ID) || !strings.Contains(trail, "a token") || strings.Contains(listed+trail+g.Log()+rig.Read(t, g.Data+"/postern.db"), secret) {
		t.Errorf("the token is not listed, its refusal is not recorded, or its secret was kept:\n%s\n%s", listed, trail)
	}
}

func TestAccessLossEndsOpenStreams(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	for user, revoke := range map[string]func(user string, parent madeToken){
		"token": func(user string, parent madeToken) { g.Run(user, "token revoke "+parent.ID).OK() },
		"user":  func(user string, _ madeToken) { g.Run("alice", "user remove --yes "+user).OK() },
		"key": func(user string, _ madeToken) {
			g.Run("alice", "key remove --yes --user "+user+" "+rig.JSON[struct{ Fingerprint string }](g, user, "whoami").Fingerprint).OK()
		},
	} {
		g.AddUser(user)
		g.Run(user, "workspace start api").OK()
		made := rig.JSON[madeToken](g, user, "token create")
		parent := g.Dial(made.Token)
		api := g.Dial(rig.Of(parent.CreateToken(parent.Ctx, new(pb.CreateTokenRequest))).OK(t).Secret)
		watch := rig.Of(api.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api"})).OK(t)
		files := rig.Of(api.WatchFiles(api.Ctx, &pb.WatchFilesRequest{Workspace: "api", Path: "."})).OK(t)
		program := api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", "echo; sleep 9999"}})
		_, _, _ = rig.Of(watch.Recv()).OK(t), rig.Of(files.Recv()).OK(t), rig.Of(program.Recv()).OK(t)

		revoke(user, made)
		rig.Drain(watch).Fails(t, codes.Unauthenticated)
		rig.Drain(files).Fails(t, codes.Unauthenticated)
		rig.Drain(program).Fails(t, codes.Unauthenticated)
		if user != "token" { // the same key or name, once more
			g.Feed(rig.Read(t, g.Path(user+".pub")), "alice", map[string]string{"user": "user add user", "key": "key add --user key"}[user]).OK()
		}
		identityOf(parent).Fails(t, codes.Unauthenticated)
		identityOf(api).Fails(t, codes.Unauthenticated)
	}

	g.Run("alice", "workspace start api").OK()
	brief := g.Dial(g.Run("alice", "token create --ttl 3s").OK())
	rig.Drain(rig.Of(brief.Watch(brief.Ctx, &pb.WatchRequest{Workspace: "api"})).OK(t)).Fails(t, codes.Unauthenticated, "expired")
	identityOf(brief).Fails(t, codes.Unauthenticated, "expired")
}

func TestAccessTokenKeepsItsCertificatesLimits(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g, sign := startWithUserCA(t)
	g.Run("alice", "", sign("forced", "-O", "force-command=token create")...).Fails(1, "force-command")
	g.Run("alice", "token create", sign("placed", "-O", "source-address=127.0.0.0/8")...).Fails(1, "source-address")

	api := g.Dial(g.Run("alice", "token create --ttl 30d", sign("hour", "-V", "-5m:+1h")...).OK())
	child := rig.Of(api.CreateToken(api.Ctx, &pb.CreateTokenRequest{Ttl: durationpb.New(48 * time.Hour)})).OK(t)
	tokens := rig.JSON[[]madeToken](g, "alice", "token list")
	if len(tokens) != 2 || time.Until(tokens[0].Expires) > time.Hour || !tokens[0].Expires.Equal(tokens[1].Expires) || child.Token.ParentId == "" {
		t.Errorf("tokens outlast their certificate or their parent: %v", tokens)
	}
	g.Feed(g.Key("boss"), "alice", "user add boss --admin").OK()
	for _, user := range []string{"", "alice", "boss"} {
		rig.Of(api.AddKeys(api.Ctx, &pb.AddKeysRequest{User: user, PublicKeys: g.Key("forever" + user)})).Fails(t, codes.PermissionDenied, "would remain after it expires")
	}

	g.Stop(syscall.SIGTERM)
	rig.Write(t, g.Path("ca.pub"), g.Key("another-ca"))
	identityOf(g.Start().Dial(child.Secret)).Fails(t, codes.Unauthenticated)
}
