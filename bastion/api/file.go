package api

import (
	"context"
	"io/fs"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

var (
	fileTypes = map[protocol.FileType]pb.FileType{
		protocol.RegularFile: pb.FileType_FILE_TYPE_FILE, protocol.Folder: pb.FileType_FILE_TYPE_FOLDER,
		protocol.Symlink: pb.FileType_FILE_TYPE_SYMLINK, protocol.OtherFile: pb.FileType_FILE_TYPE_OTHER,
	}
	fileChanges = map[protocol.ChangeKind]pb.FileChange{
		protocol.Watching: pb.FileChange_FILE_CHANGE_WATCHING, protocol.Created: pb.FileChange_FILE_CHANGE_CREATED,
		protocol.Modified: pb.FileChange_FILE_CHANGE_MODIFIED, protocol.Removed: pb.FileChange_FILE_CHANGE_REMOVED,
	}
)

func file(f protocol.FileInfo) *pb.FileInfo {
	return &pb.FileInfo{Name: f.Name, Type: fileTypes[f.Type], Size: f.Size, Mode: uint32(f.Mode.Perm()), ModifyTime: stamp(f.Modified), SymlinkTarget: f.Target}
}

func (s *server) StatFile(ctx context.Context, r *pb.StatFileRequest) (*pb.StatFileResponse, error) {
	info, err := s.Control.StatFile(ctx, actor(ctx), r.Workspace, r.Path)
	return &pb.StatFileResponse{File: file(info)}, err
}

func (s *server) ReadFile(r *pb.ReadFileRequest, stream pb.FileService_ReadFileServer) error {
	return s.Control.ReadFile(stream.Context(), actor(stream.Context()), r.Workspace, control.FileRange{Path: r.Path, Offset: r.Offset, Length: r.Length},
		outbound(func(data []byte) error { return stream.Send(&pb.ReadFileResponse{Data: data}) }))
}

func (s *server) WriteFile(stream pb.FileService_WriteFileServer) error {
	first, err := stream.Recv()
	start := first.GetStart()
	if start == nil {
		return noStart(err)
	}
	spec := control.FileSpec{Path: start.Path, Mode: fs.FileMode(start.Mode), Parents: start.Parents, Append: start.Append}
	info, err := s.Control.WriteFile(stream.Context(), actor(stream.Context()), start.Workspace, spec, &inbound{next: func() ([]byte, bool, error) {
		request, err := stream.Recv()
		return request.GetData(), request.GetStart() != nil, err
	}})
	if err != nil {
		return err
	}
	return stream.SendAndClose(&pb.WriteFileResponse{File: file(info)})
}

func (s *server) ListFiles(ctx context.Context, r *pb.ListFilesRequest) (*pb.ListFilesResponse, error) {
	after, err := parsePageToken("files", r.PageToken)
	if err != nil {
		return nil, err
	}
	entries, next, err := s.Control.ListFiles(ctx, actor(ctx), r.Workspace, control.FolderPage{Path: r.Path, After: after, Size: int(r.PageSize)})
	if next != "" {
		next = pageToken("files", next)
	}
	return &pb.ListFilesResponse{Files: each(entries, file), NextPageToken: next}, err
}

func (s *server) MakeFolder(ctx context.Context, r *pb.MakeFolderRequest) (*pb.MakeFolderResponse, error) {
	info, err := s.Control.MakeFolder(ctx, actor(ctx), r.Workspace, control.FileSpec{Path: r.Path, Mode: fs.FileMode(r.Mode), Parents: r.Parents})
	return &pb.MakeFolderResponse{File: file(info)}, err
}

func (s *server) RemoveFile(ctx context.Context, r *pb.RemoveFileRequest) (*pb.RemoveFileResponse, error) {
	return new(pb.RemoveFileResponse), s.Control.RemoveFile(ctx, actor(ctx), r.Workspace, r.Path, r.Recursive)
}

func (s *server) RenameFile(ctx context.Context, r *pb.RenameFileRequest) (*pb.RenameFileResponse, error) {
	return new(pb.RenameFileResponse), s.Control.RenameFile(ctx, actor(ctx), r.Workspace, control.Renaming{From: r.Path, To: r.NewPath, Overwrite: r.Overwrite})
}

func (s *server) WatchFiles(r *pb.WatchFilesRequest, stream pb.FileService_WatchFilesServer) error {
	return s.Control.WatchFiles(stream.Context(), actor(stream.Context()), r.Workspace, control.FileWatch{Path: r.Path, Recursive: r.Recursive}, func(c protocol.FileChange) error {
		return stream.Send(&pb.WatchFilesResponse{Change: fileChanges[c.Kind], Path: c.Path})
	})
}
