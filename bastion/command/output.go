package command

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
)

type column[T any] struct {
	title string
	cell  func(T) string
}

func (c column[T]) text(row T) string { return cmp.Or(plain.Line(c.cell(row)), "-") }

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(plain.JSON(w))
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// newTable buffers its output, since a tabwriter writes each cell and gap by itself, and each write is an SSH packet.
func newTable(out io.Writer) (table io.Writer, flush func() error) {
	buffer := bufio.NewWriterSize(out, 32<<10)
	cells := tabwriter.NewWriter(buffer, 0, 0, 2, ' ', 0)
	return cells, func() error { return cmp.Or(cells.Flush(), buffer.Flush()) }
}

// list prints rows as a table or a JSON array. whenEmpty says how to add the first row.
func list[T any](call *Call, rows []T, columns []column[T], whenEmpty string) error {
	if call.json {
		return printJSON(call.Stdout, append([]T{}, rows...))
	}
	if len(rows) == 0 {
		call.note("%s", whenEmpty)
		return nil
	}
	table, flush := newTable(call.Stdout)
	line := func(cell func(column[T]) string) {
		cells := make([]string, len(columns))
		for i, c := range columns {
			cells[i] = cell(c)
		}
		_, _ = fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	line(func(c column[T]) string { return c.title })
	for _, row := range rows {
		line(func(c column[T]) string { return c.text(row) })
	}
	return flush()
}

// show prints one value as a field on each line, or as a JSON object.
func show[T any](call *Call, value T, fields []column[T]) error {
	if call.json {
		return printJSON(call.Stdout, value)
	}
	table, flush := newTable(call.Stdout)
	for _, field := range fields {
		_, _ = fmt.Fprintf(table, "%s:\t%s\n", strings.ToLower(field.title), field.text(value))
	}
	return flush()
}

// done reports a change: as a sentence, or as the JSON of what was changed.
func done[T any](call *Call, value T, sentence string) error {
	if call.json {
		return printJSON(call.Stdout, value)
	}
	_, err := fmt.Fprintln(call.Stdout, plain.Text(sentence))
	return err
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
