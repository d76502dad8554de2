package api

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const defaultPage, maxPage = 100, 1000

func stamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// text makes s fit for a string field, which must be UTF-8 or the whole response fails. A branch's name need not be.
func text(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }

func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

// scope returns the workspace's name as control takes it.
func scope(s *pb.Scope) (string, error) {
	if s.GetWorkspace() == "" && !s.GetGlobal() {
		return "", fault.New(fault.Invalid, "the scope is empty or does not apply here; set scope.workspace or scope.global")
	}
	return cmp.Or(s.GetWorkspace(), control.Global), nil
}

type pageRequest interface {
	GetPageSize() int32
	GetPageToken() string
}

// A page token holds the key of the last item that was sent, and not a position,
// so that what is added or removed meanwhile makes no other item repeat or go missing.
func pageToken(list, last string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(list + ":" + last))
}

func parsePageToken(list, token string) (last string, err error) {
	decoded, err := base64.RawURLEncoding.DecodeString(token)
	last, ok := strings.CutPrefix(string(decoded), list+":")
	if token != "" && (err != nil || !ok) {
		return "", fault.New(fault.Invalid, "the page token does not belong to this list; pass the last next_page_token, or leave it empty to start again")
	}
	return last, nil
}

// pageToRead says which part of a list page will use. Its keys must start with the name that a control.Page goes by.
func pageToRead(r pageRequest, list string) control.Page {
	last, _ := parsePageToken(list, r.GetPageToken()) // page reports what is wrong, once the caller is known to be allowed
	from, _, _ := strings.Cut(last, "\x00")
	return control.Page{From: from, Size: pageSize(r)}
}

func pageSize(r pageRequest) int {
	return min(cmp.Or(max(int(r.GetPageSize()), 0), defaultPage), maxPage)
}

// page cuts one page out of items, in the order of their keys, which must be unique and never change.
func page[T any](r pageRequest, list string, items []T, key func(T) string) (cut []T, next string, _ error) {
	last, err := parsePageToken(list, r.GetPageToken())
	if err != nil {
		return nil, "", err
	} else if r.GetPageSize() < 0 {
		return nil, "", fault.New(fault.Invalid, "the page size is negative; leave it out to get %d items", defaultPage)
	}
	keys := each(items, key)
	var order []int
	for i := range keys {
		if keys[i] > last {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(a, b int) int { return strings.Compare(keys[a], keys[b]) })
	if size := pageSize(r); len(order) > size {
		order, next = order[:size], pageToken(list, keys[order[size-1]])
	}
	return each(order, func(i int) T { return items[i] }), next, nil
}

// joinKey sorts by each part in turn.
func joinKey(parts ...string) string { return strings.Join(parts, "\x00") }

func timeKey(t time.Time) string { return t.UTC().Format("20060102150405.000000000") }
