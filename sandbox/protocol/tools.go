package protocol

import (
	"io/fs"
	"time"
)

// The tasks behind the API's Exec and file calls. Each reads its request as one line of JSON.
const (
	// ExecTask reads Exec. The rest of its input, its output and its exit status are the program's.
	ExecTask = "exec"
	// FileTask reads a FileRequest, and for a write a FileMessage for each piece.
	// It prints a FileMessage on each line, the last with Done or a Problem.
	FileTask = "file"
)

// The bounds of those tasks.
const (
	// MaxToolLine bounds a line of JSON in either direction.
	MaxToolLine = 4 << 20
	// FileChunk is how much of a file one message carries.
	FileChunk = 256 << 10
	// MaxEntries bounds one page of a folder.
	MaxEntries = 1000
)

// StatusTimedOut is the exit status of a program that ran out of time, as timeout(1) has it.
const StatusTimedOut = 124

// Exec is a program to run.
type Exec struct {
	Argv    []string          `json:"argv"`
	Env     map[string]string `json:"env"`
	Dir     string            `json:"dir"`
	Timeout time.Duration     `json:"timeout"`
}

// FileOp selects a file call.
type FileOp string

// The file calls.
const (
	Stat   FileOp = "stat"
	Read   FileOp = "read"
	Write  FileOp = "write"
	List   FileOp = "list"
	Mkdir  FileOp = "mkdir"
	Remove FileOp = "remove"
	Rename FileOp = "rename"
	Watch  FileOp = "watch"
)

// FileRequest is one file call. Each uses the fields that apply to it.
type FileRequest struct {
	Op   FileOp `json:"op"`
	Path string `json:"path"`
	To   string `json:"to"`
	// Recursive makes missing parents for Write and Mkdir, and includes a folder's contents for Remove and Watch.
	Recursive bool        `json:"recursive"`
	Append    bool        `json:"append"`
	Overwrite bool        `json:"overwrite"`
	Mode      fs.FileMode `json:"mode"`
	Offset    int64       `json:"offset"`
	// Limit counts bytes for Read and entries for List. Zero means no bound for Read.
	Limit int64  `json:"limit"`
	After string `json:"after"` // the last name of the page before
}

// FileType is the kind of a file.
type FileType string

// The types.
const (
	RegularFile FileType = "file"
	Folder      FileType = "folder"
	Symlink     FileType = "symlink"
	OtherFile   FileType = "other"
)

// FileInfo describes a file, or a symbolic link itself.
type FileInfo struct {
	Name     string      `json:"name"`
	Type     FileType    `json:"type"`
	Size     int64       `json:"size"`
	Mode     fs.FileMode `json:"mode"` // the permission bits
	Modified time.Time   `json:"modified"`
	Target   string      `json:"target"` // of a symbolic link
}

// ChangeKind says what a watch has seen.
type ChangeKind string

// The kinds. A rename is the removal of one name and the creation of another.
const (
	Watching ChangeKind = "watching" // the watch is in place
	Created  ChangeKind = "created"
	Modified ChangeKind = "modified"
	Removed  ChangeKind = "removed"
)

// FileChange is an event of a watch.
type FileChange struct {
	Kind ChangeKind `json:"kind"`
	Path string     `json:"path"`
}

// FileMessage is a piece of a file call's input or answer.
type FileMessage struct {
	Data   []byte      `json:"data,omitempty"`
	Info   *FileInfo   `json:"info,omitempty"`
	Change *FileChange `json:"change,omitempty"`
	// Next is the After of the next page, on the last message of a page that has one.
	Next    string `json:"next,omitempty"`
	Done    bool   `json:"done,omitempty"`
	Problem string `json:"problem,omitempty"`
	// Errno names the Problem as C does, such as ENOENT.
	Errno string `json:"errno,omitempty"`
}
