//go:build linux

package archive

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A sparse file is stored in GNU tar's PAX format 0.1: a map of the parts that have data, then only those parts.
// archive/tar cannot write that, and reads it by making up every zero, which takes minutes for a terabyte.

const (
	tarBlock = 512
	// minHole is the smallest hole that gets a place in the map. Smaller ones are packed as zeros.
	minHole = 64 << 10
	// maxExtents keeps the map below the 1 MiB that archive/tar reads. The last extent takes the rest of the file.
	maxExtents = 16 << 10
	mapRecord  = "GNU.sparse.map"
)

// An extent is a part of a file that has data.
type extent struct{ offset, length int64 }

// findExtents returns nil for a file that is not worth a map, and where the file system cannot say.
func findExtents(fd int, stat *unix.Stat_t) (extents []extent) {
	if stat.Size-stat.Blocks*tarBlock < minHole {
		return nil
	}
	for end := int64(0); end < stat.Size; {
		start, err := unix.Seek(fd, end, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) || start >= stat.Size {
			break
		}
		hole, holeErr := unix.Seek(fd, start, unix.SEEK_HOLE)
		if err != nil || holeErr != nil || hole <= start {
			return nil
		}
		if len(extents) == 0 || start-end >= minHole {
			extents = append(extents, extent{offset: start})
		}
		if end = min(hole, stat.Size); len(extents) == maxExtents {
			end = stat.Size
		}
		last := &extents[len(extents)-1]
		last.length = end - last.offset
	}
	return append(extents, extent{stat.Size, 0}) // GNU tar takes the file's length from this
}

// writeSparse writes a whole entry: the headers, the extents of file and the padding.
func writeSparse(out io.Writer, header *tar.Header, file io.ReaderAt, extents []extent, buffer []byte) error {
	var stored int64
	numbers := make([]string, len(extents))
	for i, e := range extents {
		stored, numbers[i] = stored+e.length, fmt.Sprint(e.offset, ",", e.length)
	}
	// GNU tar needs numblocks before the map.
	records := paxRecord("GNU.sparse.size", fmt.Sprint(header.Size)) + paxRecord("GNU.sparse.numblocks", fmt.Sprint(len(extents))) +
		paxRecord(mapRecord, strings.Join(numbers, ",")) +
		paxRecord("path", header.Name) + paxRecord("size", fmt.Sprint(stored)) + paxRecord("mtime", fmt.Sprint(header.ModTime.Unix()))
	for key, value := range header.PAXRecords {
		records += paxRecord(key, value)
	}
	headers := bytes.Join([][]byte{
		headerBlock(tar.TypeXHeader, 0, len(records)), []byte(records), padding(int64(len(records))), headerBlock(tar.TypeReg, header.Mode, 0),
	}, nil)
	if _, err := out.Write(headers); err != nil {
		return err
	}
	for _, e := range extents {
		if err := copyPart(out, file, e, header.Name, buffer); err != nil {
			return err
		}
	}
	_, err := out.Write(padding(stored))
	return err
}

func padding(size int64) []byte { return make([]byte, -size&(tarBlock-1)) }

// paxRecord starts with its own length, whose digits count too.
func paxRecord(key, value string) string {
	rest := " " + key + "=" + value + "\n"
	length := len(rest) + len(strconv.Itoa(len(rest)))
	return strconv.Itoa(len(rest)+len(strconv.Itoa(length))) + rest
}

// headerBlock is a POSIX ustar header with only what the PAX records do not give.
func headerBlock(kind byte, mode int64, size int) []byte {
	const modeAt, checksumAt, kindAt, magicAt = 100, 148, 156, 257
	block := make([]byte, tarBlock)
	copy(block, "sparse")
	// The mode, uid, gid, size and time, and spaces for the checksum.
	copy(block[modeAt:], fmt.Sprintf("%07o\x00%07o\x00%07o\x00%011o\x00%011o\x00%8s", mode, 0, 0, size, 0, ""))
	block[kindAt] = kind
	copy(block[magicAt:], "ustar\x0000")
	sum := 0
	for _, b := range block {
		sum += int(b)
	}
	copy(block[checksumAt:], fmt.Sprintf("%06o\x00", sum))
	return block
}

// readMap returns nil for an entry without a map.
func readMap(header *tar.Header) (extents []extent, err error) {
	if header.PAXRecords[mapRecord] == "" {
		return nil, nil
	}
	numbers := strings.Split(header.PAXRecords[mapRecord], ",")
	for end := int64(0); len(numbers) > 0; numbers = numbers[2:] {
		var e extent
		if _, err := fmt.Sscan(strings.Join(numbers[:min(2, len(numbers))], " "), &e.offset, &e.length); err != nil ||
			e.offset < end || e.offset > header.Size || e.length < 0 || e.length > header.Size-e.offset {
			return nil, errors.New("its map of holes is damaged")
		}
		extents, end = append(extents, e), e.offset+e.length
	}
	return extents, nil
}
