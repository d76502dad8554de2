package inference

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A client chooses its settings for the model that it names, and the route's model may refuse them.
// Which model takes what changes with each release and each compatible server, so the gate
// has no list of models. It reads the vendor's refusal, which costs no tokens.

// adjustable lists the settings that a call can do without, each with the words by which vendors name it.
// Where two match at the same place, the earlier one applies.
var adjustable = []struct {
	path  string
	named *regexp.Regexp
}{
	{"stream_options", regexp.MustCompile(`stream_options|include_usage`)},
	{"max_tokens", regexp.MustCompile(`max_tokens`)},
	{"max_completion_tokens", regexp.MustCompile(`max_(completion_)?tokens`)},
	{"max_output_tokens", regexp.MustCompile(`max_output_tokens`)},
	{"temperature", regexp.MustCompile(`temperature`)},
	{"top_p", regexp.MustCompile(`top_p`)},
	{"top_k", regexp.MustCompile(`top_k`)},
	{"presence_penalty", regexp.MustCompile(`presence_?penalty`)},
	{"frequency_penalty", regexp.MustCompile(`frequency_?penalty`)},
	{"context_management", regexp.MustCompile(`context.management|clear_thinking|compact_\d`)},
	{"thinking", regexp.MustCompile(`\bthinking`)},
	{"output_config.effort", regexp.MustCompile(`(output_config\.|\b)effort`)},
	{"reasoning_effort", regexp.MustCompile(`reasoning.?effort`)},
	{"reasoning.effort", regexp.MustCompile(`reasoning.?effort`)},
	{"reasoning.summary", regexp.MustCompile(`reasoning.summar`)},
	{"reasoning", regexp.MustCompile(`\breasoning\b`)},
	{"include", regexp.MustCompile(`encrypted content is not`)},
	{"text.verbosity", regexp.MustCompile(`verbosity`)},
	{"verbosity", regexp.MustCompile(`verbosity`)},
}

var (
	// unsupported tells a setting that the model lacks from a value that no model takes, which is the client's mistake.
	unsupported = regexp.MustCompile(`unsupported|(not|n't) (currently |be )?support|deprecated|unknown|unrecognized|unexpected|` +
		`not (permitted|allowed|available)|extra_forbidden|expected tags|cannot both|requires .thinking`)
	// outputLimit finds the model's limit in the refusals of OpenAI, Anthropic, and compatible servers.
	outputLimit = regexp.MustCompile(`(?:supports at most|max_tokens: \d+ (?:>|\\u003e)|less than or equal to|expected a value (?:<|\\u003c)=|range of max_tokens is \[1,) \W?(\d{1,9})`)
	word        = regexp.MustCompile(`[a-z]+`)
	efforts     = []string{"none", "minimal", "low", "medium", "high", "xhigh", "max"}
)

const minThinkingBudget = 1024 // Anthropic's

// adjust returns the changes that answer a vendor's refusal, or nil if that is not about a setting.
// The first change is to the setting that was refused.
func adjust(r rewritten, refusal []byte) (changes []change) {
	text := string(bytes.ToLower(refusal))
	// A refusal names its cause first, and then what to use instead.
	earliest := len(text)
	for _, setting := range adjustable {
		ours := setting.path == "stream_options" && r.addedUsage
		if at := setting.named.FindStringIndex(text); at != nil && at[0] < earliest && (r.routed || ours) && r.get(setting.path) != nil {
			if found := adjustSetting(r.payload, setting.path, text); found != nil {
				earliest, changes = at[0], found
			}
		}
	}
	return changes
}

func adjustSetting(p *payload, path, refusal string) []change {
	value := p.get(path)
	switch {
	case path == "stream_options" && p.isTrue(includeUsage) && string(value) != onlyUsage:
		return []change{{path, []byte(onlyUsage)}} // or a client could end the metering with an option that it knows to be refused
	case path == "stream_options":
		return []change{{path: path}}
	case strings.HasPrefix(path, "max_"):
		return adjustOutputLimit(p, path, refusal)
	case !unsupported.MatchString(refusal):
		return nil
	case path == "thinking" && string(member(value, "type")) == `"enabled"` && strings.Contains(refusal, "adaptive"):
		return []change{{"thinking.type", []byte(`"adaptive"`)}, {path: "thinking.budget_tokens"}}
	case strings.HasSuffix(path, "effort"):
		return []change{{path, nearestEffort(value, refusal)}}
	}
	return []change{{path: path}}
}

// onlyUsage is the stream_options that the gate needs.
const onlyUsage = `{"include_usage":true}`

// adjustOutputLimit lowers or renames a limit, and never removes one.
func adjustOutputLimit(p *payload, path, refusal string) []change {
	asked := number(p.get(path))
	if asked <= 0 {
		return nil
	}
	if found := outputLimit.FindStringSubmatch(refusal); found != nil {
		limit := number([]byte(found[1]))
		if limit <= 0 || limit >= asked {
			return nil
		}
		changes := []change{{path, []byte(strconv.Itoa(limit))}}
		if number(p.get("thinking.budget_tokens")) >= limit { // it must stay below, and leave room for the answer
			changes = append(changes, change{"thinking.budget_tokens", []byte(strconv.Itoa(max(limit/2, minThinkingBudget)))})
		}
		return changes
	}
	switch renamed := []byte(strconv.Itoa(asked)); {
	case !unsupported.MatchString(refusal) || !strings.Contains(refusal, "max_completion_tokens"):
	case path == "max_tokens":
		return []change{{path: path}, {"max_completion_tokens", renamed}}
	case path == "max_completion_tokens":
		return []change{{path: path}, {"max_tokens", renamed}}
	}
	return nil
}

// nearestEffort picks from the levels that a refusal lists as supported. It returns nil, for the model's default, if there are none.
func nearestEffort(value []byte, refusal string) (nearest []byte) {
	asked := slices.Index(efforts, whichName(value, efforts...))
	_, list, found := strings.Cut(refusal, "supported values")
	if !found {
		_, list, _ = strings.Cut(refusal, "supported levels")
	}
	list, _, _ = strings.Cut(list, ".")
	supported, best := word.FindAllString(list, 32), len(efforts)
	for level, name := range efforts {
		if distance := max(level-asked, asked-level); asked >= 0 && distance > 0 && distance < best && slices.Contains(supported, name) {
			nearest, best = []byte(`"`+name+`"`), distance
		}
	}
	return nearest
}
