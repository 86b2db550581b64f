package storage

import (
	"io"
	"sync"

	"samdesk/storage/internal/pages"
)

// viewChecked is View once all the pages of its snapshot have been checked. Updates go on meanwhile: bbolt reuses no page
// that an open transaction can reach, and only the two meta pages change in place.
func (v *Vault) viewChecked(fn func(*Tx) error) error {
	v.writing.Lock()
	admitUpdates := sync.OnceFunc(v.writing.Unlock)
	defer admitUpdates()
	return v.View(func(tx *Tx) error {
		info, err := v.file.os.Stat()
		if err != nil {
			return err
		}
		frozen := frozenMetas{v.file.os, make([]byte, 2*pages.Size)}
		if _, err := v.file.os.ReadAt(frozen.metas, 0); err != nil {
			return damaged("its first pages cannot be read: %v", err)
		}
		admitUpdates()
		if err := pages.Check(frozen, info.Size(), pages.Options{Leaves: true}); err != nil {
			return damaged("%v", err)
		}
		return fn(tx)
	})
}

// frozenMetas is a file whose meta pages read as they once did.
type frozenMetas struct {
	file  io.ReaderAt
	metas []byte
}

func (f frozenMetas) ReadAt(b []byte, offset int64) (int, error) {
	if offset+int64(len(b)) <= int64(len(f.metas)) {
		return copy(b, f.metas[offset:]), nil
	}
	return f.file.ReadAt(b, offset)
}
