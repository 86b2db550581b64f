package pcsc

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"
	"unsafe"

	"github.com/ebitengine/purego"
)

const (
	scopeSystem = 2
	shareShared = 2
	// maxNames is room for over a hundred readers' names. Asking for the
	// length first would race with a reader being plugged in.
	maxNames = 16 << 10
)

// library holds the addresses of the system's functions.
type library struct {
	establishContext, releaseContext, listReaders, getStatusChange uintptr
	connect, reconnect, disconnect                                 uintptr
	beginTransaction, endTransaction, status, transmit             uintptr
}

// Load opens the system's library. It fails only where there is none.
func Load() (API, error) { return load(libraryName) }

func load(name string) (API, error) {
	find, err := open(name)
	if err != nil {
		return nil, fmt.Errorf("load %s: %w", name, err)
	}
	l := &library{}
	for symbol, address := range map[string]*uintptr{
		"SCardEstablishContext":             &l.establishContext,
		"SCardReleaseContext":               &l.releaseContext,
		"SCardListReaders" + textSuffix:     &l.listReaders,
		"SCardGetStatusChange" + textSuffix: &l.getStatusChange,
		"SCardConnect" + textSuffix:         &l.connect,
		"SCardReconnect":                    &l.reconnect,
		"SCardDisconnect":                   &l.disconnect,
		"SCardBeginTransaction":             &l.beginTransaction,
		"SCardEndTransaction":               &l.endTransaction,
		"SCardStatus" + textSuffix:          &l.status,
		"SCardTransmit":                     &l.transmit,
	} {
		if *address, err = find(symbol); err != nil {
			return nil, fmt.Errorf("find %s in %s: %w", symbol, name, err)
		}
	}
	return l, nil
}

// call runs a function. The directive keeps what its arguments point to alive
// and in place until it returns.
//
//go:uintptrescapes
func call(function uintptr, args ...uintptr) error {
	result, _, _ := purego.SyscallN(function, args...)
	if code := Code(result); code != 0 {
		return code
	}
	return nil
}

func (l *library) EstablishContext() (Context, error) {
	var c handle
	err := call(l.establishContext, scopeSystem, 0, 0, uintptr(unsafe.Pointer(&c)))
	return Context(c), err
}

func (l *library) ReleaseContext(c Context) error { return call(l.releaseContext, uintptr(c)) }

func (l *library) ListReaders(c Context) ([]string, error) {
	names, n := make([]char, maxNames), dword(maxNames)
	err := call(l.listReaders, uintptr(c), 0, uintptr(unsafe.Pointer(&names[0])), uintptr(unsafe.Pointer(&n)))
	if errors.Is(err, NoReadersAvailable) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return strings.FieldsFunc(decode(names[:min(n, maxNames)]), func(r rune) bool { return r == 0 }), nil
}

func (l *library) GetStatusChange(c Context, timeout time.Duration, readers []ReaderState) error {
	var pins runtime.Pinner
	defer pins.Unpin()
	size := native.size()
	raw := make([]byte, size*len(readers))
	for i, reader := range readers {
		name := encode(reader.Name + "\x00")
		pins.Pin(&name[0])
		native.put(raw[i*size:], uintptr(unsafe.Pointer(&name[0])), reader.Known)
	}
	err := call(l.getStatusChange, uintptr(c), uintptr(timeout.Milliseconds()),
		uintptr(unsafe.Pointer(unsafe.SliceData(raw))), uintptr(len(readers)))
	for i := range readers {
		readers[i].Event, readers[i].ATR = native.get(raw[i*size:])
	}
	return err
}

func (l *library) Connect(c Context, reader string, wanted Protocol) (Card, Protocol, error) {
	if strings.ContainsRune(reader, 0) {
		return 0, 0, UnknownReader
	}
	var (
		card   handle
		active dword
	)
	name := encode(reader + "\x00")
	err := call(l.connect, uintptr(c), uintptr(unsafe.Pointer(&name[0])), shareShared, uintptr(wanted),
		uintptr(unsafe.Pointer(&card)), uintptr(unsafe.Pointer(&active)))
	return Card(card), Protocol(active), err
}

func (l *library) Reconnect(card Card, wanted Protocol, first Disposition) (Protocol, error) {
	var active dword
	err := call(l.reconnect, uintptr(card), shareShared, uintptr(wanted), uintptr(first), uintptr(unsafe.Pointer(&active)))
	return Protocol(active), err
}

func (l *library) Disconnect(card Card, then Disposition) error {
	return call(l.disconnect, uintptr(card), uintptr(then))
}

func (l *library) BeginTransaction(card Card) error { return call(l.beginTransaction, uintptr(card)) }

func (l *library) EndTransaction(card Card, then Disposition) error {
	return call(l.endTransaction, uintptr(card), uintptr(then))
}

func (l *library) Status(card Card) ([]byte, error) {
	var nameLength, state, protocol dword
	atr := make([]byte, native.atr)
	n := dword(len(atr))
	err := call(l.status, uintptr(card), 0, uintptr(unsafe.Pointer(&nameLength)),
		uintptr(unsafe.Pointer(&state)), uintptr(unsafe.Pointer(&protocol)),
		uintptr(unsafe.Pointer(&atr[0])), uintptr(unsafe.Pointer(&n)))
	if err != nil {
		return nil, err
	}
	return atr[:min(int(n), len(atr))], nil
}

func (l *library) Transmit(card Card, protocol Protocol, command, buffer []byte) (int, error) {
	// SCARD_IO_REQUEST is the protocol, then the structure's own size.
	request := [2]dword{dword(protocol), 2 * dword(native.dword)}
	n := dword(len(buffer))
	err := call(l.transmit, uintptr(card), uintptr(unsafe.Pointer(&request)),
		uintptr(unsafe.Pointer(unsafe.SliceData(command))), uintptr(len(command)),
		0, uintptr(unsafe.Pointer(unsafe.SliceData(buffer))), uintptr(unsafe.Pointer(&n)))
	if err != nil {
		return 0, err
	}
	return min(int(n), len(buffer)), nil
}
