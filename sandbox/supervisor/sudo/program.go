//go:build linux

package sudo

import (
	"debug/elf"
	"encoding/binary"
	"runtime"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// Program returns the file to make set-id at Path. It has no code, and names the supervisor as its interpreter, which Linux
// runs with this file's rights. So no machine needs a copy of the supervisor, and no file on the host's disk is set-id.
func Program() []byte {
	const interpreter = protocol.SupervisorPath + "\x00"
	var file struct {
		Header      elf.Header64
		Segments    [3]elf.Prog64
		Interpreter [len(interpreter)]byte
	}
	size, headerSize := uint64(binary.Size(file)), binary.Size(file.Header)
	file.Header = elf.Header64{
		Ident: [elf.EI_NIDENT]byte{0x7f, 'E', 'L', 'F', byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)},
		Type:  uint16(elf.ET_DYN), Machine: uint16(map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}[runtime.GOARCH]),
		Version: uint32(elf.EV_CURRENT), Ehsize: uint16(headerSize),
		Phoff: uint64(headerSize), Phentsize: uint16(binary.Size(file.Segments[0])), Phnum: uint16(len(file.Segments)),
	}
	file.Segments = [...]elf.Prog64{
		{Type: uint32(elf.PT_INTERP), Off: size - uint64(len(interpreter)), Filesz: uint64(len(interpreter))},
		{Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_R), Filesz: size, Memsz: size},
		{Type: uint32(elf.PT_GNU_STACK), Flags: uint32(elf.PF_R | elf.PF_W)},
	}
	copy(file.Interpreter[:], interpreter)
	program, _ := binary.Append(nil, binary.LittleEndian, file)
	return program
}
