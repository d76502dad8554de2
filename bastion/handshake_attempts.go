package bastion

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/plain"
)

// attempts collects why a client's attempts to authenticate failed. x/crypto bounds their number.
type attempts struct {
	user    string // whom the client last claimed to be
	current string // the key of the attempt under way
	failed  []failure
}

// failure is a reason, with the keys that it holds for.
type failure struct {
	reason string
	keys   []string
}

func (a *attempts) claim(meta ssh.ConnMetadata) {
	name, _ := target.Parse(meta.User()) // an invalid user is empty
	a.user = cmp.Or(name.User, "an invalid name")
}

func (a *attempts) offer(meta ssh.ConnMetadata, key ssh.PublicKey) {
	a.claim(meta)
	if cert, ok := key.(*ssh.Certificate); ok {
		a.current = "certificate for " + ssh.FingerprintSHA256(cert.Key)
	} else {
		a.current = ssh.FingerprintSHA256(key)
	}
}

// ended is x/crypto's AuthLogCallback. It also hears of what x/crypto refuses by itself, such as a source-address or SHA-1.
func (a *attempts) ended(meta ssh.ConnMetadata, method string, err error) {
	if a.claim(meta); method == "publickey" && err != nil {
		a.fail(err)
	}
}

func (a *attempts) fail(err error) {
	reason := plain.Clip(strings.ReplaceAll(err.Error(), "ssh: ", ""), 300)
	i := slices.IndexFunc(a.failed, func(f failure) bool { return f.reason == reason })
	if i < 0 {
		i, a.failed = len(a.failed), append(a.failed, failure{reason: reason})
	}
	if a.current != "" && !slices.Contains(a.failed[i].keys, a.current) {
		a.failed[i].keys = append(a.failed[i].keys, a.current)
	}
	a.current = ""
}

// reasons is called once the handshake has failed. A reason for one key comes before one for many, since it tells more.
func (a *attempts) reasons() (reasons []string) {
	if a.current != "" {
		a.fail(errors.New("the key would be accepted, but the client sent no valid signature"))
	}
	slices.SortStableFunc(a.failed, func(x, y failure) int { return len(x.keys) - len(y.keys) })
	for _, f := range a.failed {
		reasons = append(reasons, strings.TrimSuffix(f.reason+": "+strings.Join(f.keys, ", "), ": "))
	}
	return reasons
}
