package gate

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/repo"
)

var (
	noCommit   = strings.Repeat("0", 40)
	someCommit = strings.Repeat("1", 40)
)

func post(body io.Reader) *http.Request {
	return &http.Request{Header: http.Header{}, Body: io.NopCloser(body)}
}

// pushOptions matches where git's parse_feature_value would find them.
var pushOptions = regexp.MustCompile(`(^|\s)push-options($|[\s=])`)

// A push that passes is unchanged, and as receive-pack reads it, only moves the one branch.
func FuzzCheckPush(f *testing.F) {
	const own = " refs/heads/fix"
	for _, line := range []string{
		own, own + "\x00 report-status side-band-64k object-format=sha1", own + "\x00push-options=no", own + "\x00a\tpush-options",
		own + "\x00 report-status-v2 push-options\n", " refs/heads/main\x00report-status", own + "/../main",
	} {
		f.Add("shallow "+someCommit, noCommit+" "+someCommit+line, "PACK", uint8(2))
	}
	f.Add(someCommit+" "+noCommit+own, "push-cert\x00report-status", "", uint8(0))
	f.Fuzz(func(t *testing.T, first, second, rest string, size uint8) {
		if len(first)+len(second) > 60_000 {
			return
		}
		sent := repo.PacketLine(first) + repo.PacketLine(second) + "0000" + rest
		r := post(pieces(sent, size))
		if err := checkPush(r, "fix"); err != nil {
			if w := httptest.NewRecorder(); answerPush(w, err) && repo.ReadPackets(w.Body, func(string) bool { return true }) != nil {
				t.Errorf("git could not read the refusal")
			}
			return
		}
		if got, _ := io.ReadAll(r.Body); string(got) != sent {
			t.Errorf("%q is sent on as %q", sent, got)
		}
		for _, line := range []string{first, second} {
			command, capabilities, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\x00")
			capabilities, _, _ = strings.Cut(capabilities, "\x00")
			words := strings.SplitN(command, " ", 3)
			if words[0] != "shallow" && (len(words) < 3 || words[2] != "refs/heads/fix" || strings.Trim(words[1], "0") == "" || pushOptions.MatchString(capabilities)) {
				t.Errorf("%q passes", line)
			}
		}
	})
}

func FuzzCheckPullRequest(f *testing.F) {
	for _, seed := range []string{`{"title": "t", "head": "fix"}`, `{"head": "main", "h\u0065ad": "fix"}`, `{"head": "fix", "source_branch": 1}`, `{"head": "fix"} {"head": "main"}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, sent string) {
		r := post(strings.NewReader(sent))
		if checkPullRequest(r, "fix") != nil {
			return
		}
		got, _ := io.ReadAll(r.Body)
		// Unlike a map, this takes names in any case, as some forges do.
		var pull struct {
			Head   string
			Source string `json:"source_branch"`
		}
		if err := json.Unmarshal(got, &pull); err != nil || int64(len(got)) != r.ContentLength || !slices.Contains([]string{"fix/", "/fix", "fix/fix"}, pull.Head+"/"+pull.Source) {
			t.Errorf("%q is sent on as %q: %v", sent, got, err)
		}
	})
}
