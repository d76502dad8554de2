package api

import (
	"context"
	"io/fs"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type fileService struct {
	pb.UnsafeFileServiceServer
	files *control.Files
}

var (
	fileTypes = map[control.FileType]pb.FileType{
		control.RegularFile: pb.FileType_FILE_TYPE_FILE, control.Folder: pb.FileType_FILE_TYPE_FOLDER,
		control.Symlink: pb.FileType_FILE_TYPE_SYMLINK, control.OtherFile: pb.FileType_FILE_TYPE_OTHER,
	}
	fileChanges = map[control.FileChangeKind]pb.FileChange{
		control.FileWatching: pb.FileChange_FILE_CHANGE_WATCHING, control.FileCreated: pb.FileChange_FILE_CHANGE_CREATED,
		control.FileModified: pb.FileChange_FILE_CHANGE_MODIFIED, control.FileRemoved: pb.FileChange_FILE_CHANGE_REMOVED,
	}
)

func file(f control.FileInfo) *pb.FileInfo {
	return &pb.FileInfo{Name: f.Name, Type: fileTypes[f.Type], Size: f.Size, Mode: uint32(f.Mode.Perm()), ModifyTime: stamp(f.Modified), SymlinkTarget: f.Target}
}

func (s *fileService) StatFile(ctx context.Context, r *pb.StatFileRequest) (*pb.StatFileResponse, error) {
	info, err := s.files.Stat(ctx, actor(ctx), r.Workspace, r.Path)
	return &pb.StatFileResponse{File: file(info)}, err
}

func (s *fileService) ReadFile(r *pb.ReadFileRequest, stream pb.FileService_ReadFileServer) error {
	return s.files.Read(stream.Context(), actor(stream.Context()), r.Workspace, control.FileRange{Path: r.Path, Offset: r.Offset, Length: r.Length},
		outbound(func(data []byte) error { return stream.Send(&pb.ReadFileResponse{Data: data}) }))
}

func (s *fileService) WriteFile(stream pb.FileService_WriteFileServer) error {
	first, err := stream.Recv()
	start := first.GetStart()
	if start == nil {
		return noStart(err)
	}
	spec := control.FileSpec{Path: start.Path, Mode: fs.FileMode(start.Mode), Parents: start.Parents, Append: start.Append}
	info, err := s.files.Write(stream.Context(), actor(stream.Context()), start.Workspace, spec, &inbound{next: func() ([]byte, bool, error) {
		request, err := stream.Recv()
		return request.GetData(), request.GetStart() != nil, err
	}})
	if err != nil {
		return err
	}
	return stream.SendAndClose(&pb.WriteFileResponse{File: file(info)})
}

func (s *fileService) ListFiles(ctx context.Context, r *pb.ListFilesRequest) (*pb.ListFilesResponse, error) {
	after, err := parsePageToken("files", r.PageToken)
	if err != nil {
		return nil, err
	}
	entries, next, err := s.files.List(ctx, actor(ctx), r.Workspace, control.FolderPage{Path: r.Path, After: after, Size: int(r.PageSize)})
	if next != "" {
		next = pageToken("files", next)
	}
	return &pb.ListFilesResponse{Files: each(entries, file), NextPageToken: next}, err
}

func (s *fileService) MakeFolder(ctx context.Context, r *pb.MakeFolderRequest) (*pb.MakeFolderResponse, error) {
	info, err := s.files.MakeFolder(ctx, actor(ctx), r.Workspace, control.FileSpec{Path: r.Path, Mode: fs.FileMode(r.Mode), Parents: r.Parents})
	return &pb.MakeFolderResponse{File: file(info)}, err
}

func (s *fileService) RemoveFile(ctx context.Context, r *pb.RemoveFileRequest) (*pb.RemoveFileResponse, error) {
	return new(pb.RemoveFileResponse), s.files.Remove(ctx, actor(ctx), r.Workspace, r.Path, r.Recursive)
}

func (s *fileService) RenameFile(ctx context.Context, r *pb.RenameFileRequest) (*pb.RenameFileResponse, error) {
	return new(pb.RenameFileResponse), s.files.Rename(ctx, actor(ctx), r.Workspace, control.Renaming{From: r.Path, To: r.NewPath, Overwrite: r.Overwrite})
}

func (s *fileService) WatchFiles(r *pb.WatchFilesRequest, stream pb.FileService_WatchFilesServer) error {
	return s.files.Watch(stream.Context(), actor(stream.Context()), r.Workspace, control.FileWatch{Path: r.Path, Recursive: r.Recursive}, func(c control.FileChange) error {
		return stream.Send(&pb.WatchFilesResponse{Change: fileChanges[c.Kind], Path: c.Path})
	})
}
