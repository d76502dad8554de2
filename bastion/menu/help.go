package menu

import (
	"slices"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

var commonKeys = []widget.Key{
	{Name: "↑↓ j k", Help: "move"}, {Name: "←→ tab", Help: "switch tabs"},
	{Name: "^f ^b", Help: "move by a page"}, {Name: "1–9", Help: "go to a tab"},
	{Name: "g G", Help: "first, last"}, {Name: "[ ]", Help: "switch the tab's views"},
	{Name: "/", Help: "filter"}, {Name: "v", Help: "view the whole detail"},
	{Name: "esc", Help: "clear, go back"}, {Name: "q", Help: "quit"},
}

func help(page widget.Page) widget.Dialog {
	var body text.Doc
	if keys := page.Keys(true); keys != nil {
		body = append(keyTable(page.Title(), keys), nil)
	}
	return &widget.Sheet{Title: "Keys", Body: append(body, keyTable("Everywhere", commonKeys)...)}
}

func keyTable(title string, keys []widget.Key) text.Doc {
	table := text.Doc{{text.Strong.Span(title)}}
	for pair := range slices.Chunk(keys, 2) {
		var row text.Line
		for _, key := range pair {
			row = slices.Concat(row, text.Line{text.Accent.Span(" " + key.Name)}.Fit(10), text.Line{text.Plain(key.Help)}.Fit(23))
		}
		table = append(table, row)
	}
	return table
}
