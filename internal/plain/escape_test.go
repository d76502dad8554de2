package plain

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"strconv"
	"strings"
	"testing"
)

const unseen = "\x7f\u0085\u009b\u00ad\u034f\u061c\u115f\u180e\u200b\u200d\u200e\u2028\u202e\u2060\u2066\u3164\ufe0f\ufeff\ufff9\U000e0041\U000e0100"

func TestLogsAndJSONEscapeWhatCannotBeSeen(t *testing.T) {
	for _, r := range unseen {
		for _, value := range []string{"a" + string(r) + "b", `é \` + string(r) + `"x="`, `\` + string(r)} {
			var encoded, logged, text bytes.Buffer
			if err := json.NewEncoder(JSON(&encoded)).Encode(map[string]string{"v": value}); err != nil {
				t.Fatal(err)
			}
			slog.New(slog.NewJSONHandler(JSON(&logged), nil)).Info(value, "v", value)
			slog.New(slog.NewTextHandler(LogText(&text), nil)).Info(value, "v", value)
			for _, out := range []*bytes.Buffer{&encoded, &logged, &text} {
				var got struct{ V string }
				var err error
				if _, quoted, _ := strings.Cut(out.String(), " v="); out == &text {
					got.V, err = strconv.Unquote(strings.TrimSuffix(quoted, "\n"))
				} else {
					err = json.Unmarshal(out.Bytes(), &got)
				}
				if err != nil || got.V != value || strings.ContainsRune(out.String(), r) {
					t.Errorf("%+q is written as %+q (%v)", value, out, err)
				}
			}
		}
	}
}

func TestLineShowsWhatCannotBeSeen(t *testing.T) {
	for _, r := range unseen {
		if got := Line("ma" + string(r) + "in"); got != "ma\ufffdin" {
			t.Errorf("%+q is shown as %+q", r, got)
		}
	}
	for _, text := range []string{"👩\u200d💻 ❤\ufe0f\u200d🔥", "می\u200cخواهم", "e\u0301 世界 \u0600"} {
		if got := Line(text); got != text {
			t.Errorf("%+q is shown as %+q", text, got)
		}
	}
}
