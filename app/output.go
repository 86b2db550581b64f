package app

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// WriteFile writes a file for the operator, readable by them alone. The file
// appears whole or not at all, and never in the vault's place.
func (d *Desk) WriteFile(path string, write func(io.Writer) error) (err error) {
	if err := d.checkOutput(path); err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(path), ".samdesk-*")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	defer func() {
		if err != nil {
			_ = temp.Close()
			_ = os.Remove(temp.Name())
			err = fmt.Errorf("write %s: %w", path, err)
		}
	}()
	buffered := bufio.NewWriterSize(temp, 64<<10)
	if err := write(buffered); err != nil {
		return err
	}
	if err := errors.Join(buffered.Flush(), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

func (d *Desk) checkOutput(path string) error {
	if sameFile(path, d.VaultPath) {
		return fmt.Errorf("%s is the vault; choose another name", path)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file; choose another name", path)
	}
	return checkExists(filepath.Dir(path), true)
}

// guardOutputs keeps a job from writing over its own input, and has the
// operator confirm the loss of any other file.
func (r *Run) guardOutputs() ([]Irreversible, error) {
	var replaced []Irreversible
	fields := r.Job.Fields()
	for _, output := range fields {
		path := r.In[output.Name]
		if output.Kind != OutputFile || path == "" {
			continue
		}
		for _, other := range fields {
			isFile := other.Kind == InputFile || other.Kind == OutputFile
			if isFile && other.Name != output.Name && sameFile(path, r.In[other.Name]) {
				return nil, &FieldError{Field: output, Err: fmt.Errorf("%s is also given as %q; choose another name", path, other.Label)}
			}
		}
		if info, err := os.Stat(path); err == nil && info.Size() > 0 {
			replaced = append(replaced, Irreversible{What: "The existing file " + path + " is replaced."})
		}
	}
	return replaced, nil
}

func sameFile(a, b string) bool {
	if a == "" || b == "" {
		return false
	}
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil && errB == nil {
		return os.SameFile(infoA, infoB)
	}
	absA, errA := filepath.Abs(a)
	absB, errB := filepath.Abs(b)
	return errA == nil && errB == nil && absA == absB
}
