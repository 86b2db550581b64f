package cli

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
)

const completeTransaction = "\x94\x46"

// counter runs samdesk's processes in a folder, beside a private pcscd.
type counter struct {
	t      *testing.T
	daemon *pcsctest.Daemon
	dir    string
}

func (c counter) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// command splits a line at its spaces. CARD stands for the product and the reader.
func (c counter) command(line string) *exec.Cmd {
	line, card := strings.CutSuffix(line, " CARD")
	args := strings.Fields(line)
	if card {
		args = append(args, "--profile", "purse.toml", "--reader", c.daemon.Readers()[0])
	}
	cmd := exec.CommandContext(c.t.Context(), "samdesk", args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = c.dir, new(bytes.Buffer), new(bytes.Buffer)
	cmd.Env = append(os.Environ(), "HOME="+c.dir, "SAMDESK_VAULT=desk.vault", "SAMDESK_PASSPHRASE_FILE=passphrase")
	return cmd
}

// run checks the exit code.
func (c counter) run(cmd *exec.Cmd, code int) (stdout, stderr string) {
	c.t.Helper()
	if err := cmd.Run(); cmd.ProcessState == nil || cmd.ProcessState.ExitCode() != code {
		c.t.Fatalf("%s gave %v, want exit code %d\n%s", cmd, err, code, cmd.Stderr)
	}
	return fmt.Sprint(cmd.Stdout), fmt.Sprint(cmd.Stderr)
}

// present starts `samdesk sim` from its state file. Once the card has carried
// out a COMPLETE TRANSACTION, accident runs and the answer is lost.
func (c counter) present(accident func()) (remove func()) {
	listener, err := new(net.ListenConfig).Listen(c.t.Context(), "tcp", "127.0.0.1:0")
	c.check(err)
	sim := c.command("sim demoney --state card.json --vpcd " + listener.Addr().String())
	c.check(sim.Start())
	card, err := listener.Accept()
	c.check(err)
	c.check(listener.Close())
	slot, err := new(net.Dialer).DialContext(c.t.Context(), "tcp", c.daemon.Address(0))
	c.check(err)
	go relay(slot, card, accident)
	c.daemon.Await(c.daemon.Readers()[0], readers.Present)
	return func() {
		c.check(sim.Process.Kill())
		_, _, _ = sim.Wait(), card.Close(), slot.Close() // It was killed, and the relay may have hung up.
		c.daemon.Await(c.daemon.Readers()[0], readers.Empty)
	}
}

// relay passes vpcd's messages on. Those of one byte below 4 have no answer.
func relay(slot, card net.Conn, accident func()) {
	defer func() { _ = slot.Close() }()
	for command := frame(slot); len(command) > 2; command = frame(slot) {
		if _, err := card.Write(command); err != nil || (len(command) == 3 && command[2] < 4) {
			continue
		}
		answer := frame(card)
		if accident != nil && bytes.HasPrefix(command[2:], []byte(completeTransaction)) {
			accident()
			return
		}
		if _, err := slot.Write(answer); err != nil {
			return
		}
	}
}

// frame returns a message with its length, or less if the connection ends.
func frame(conn net.Conn) []byte {
	length := make([]byte, 2)
	if _, err := io.ReadFull(conn, length); err != nil {
		return nil
	}
	message, _ := io.ReadAll(io.LimitReader(conn, int64(binary.BigEndian.Uint16(length))))
	return append(length, message...)
}

func (c counter) books(want string) {
	c.t.Helper()
	var entries []struct{ Purse, Type, Amount, State string }
	stdout, _ := c.run(c.command("purse journal --json"), 0)
	if err := json.Unmarshal([]byte(stdout), &entries); err != nil || fmt.Sprint(entries) != want {
		c.t.Fatalf("the journal is %v (%v), want %s", entries, err, want)
	}
}

func (c counter) settles(balance string) {
	c.t.Helper()
	var got struct{ Purse, Currency, Balance string }
	stdout, stderr := c.run(c.command("purse balance --json CARD"), 0)
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || fmt.Sprint(got) != "{1001 EUR "+balance+"}" || !strings.Contains(stderr, "did reach the card") {
		c.t.Fatalf("got %s and %s (%v), want a settled balance of %s", stdout, stderr, err, balance)
	}
}

func TestTheBooksSurviveALostAnswerAndAKill(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	c := counter{t, daemon, t.TempDir()}
	c.check(os.WriteFile(c.dir+"/passphrase", []byte("correct horse battery\n"), 0o600))
	c.check(os.WriteFile(c.dir+"/list.csv", []byte("purse_id,pin\n1001,1234\n"), 0o600))
	c.run(c.command("vault init"), 0)
	initial := c.command("key import demoney-initial --usage purse --algorithm tdes")
	initial.Stdin = strings.NewReader("404142434445464748494A4B4C4D4E4F\n")
	c.run(initial, 0)
	for _, set := range []string{"debit", "credit", "admin"} {
		c.run(c.command("key generate purse-"+set+" --usage purse --algorithm tdes"), 0)
	}
	c.run(c.command("product sample canteen-purse.toml --output purse.toml"), 0)

	remove := c.present(func() {})
	c.run(c.command("issue --input list.csv CARD"), 0)
	if _, stderr := c.run(c.command("purse credit --amount 20 CARD"), 3); !strings.Contains(stderr, "Keep the cash") {
		t.Errorf("a lost answer gave %s", stderr)
	}
	remove()
	c.books("[{1001 credit 20.00 in-doubt}]")

	debit, started := c.command("purse debit --amount 3,50 CARD"), make(chan *os.Process, 1)
	remove = c.present(func() { _ = (<-started).Kill() })
	c.settles("20.00")
	c.check(debit.Start())
	started <- debit.Process
	if err := debit.Wait(); debit.ProcessState.Exited() {
		t.Fatalf("the debit was not killed: %v\n%s", err, debit.Stderr)
	}
	remove()
	c.books("[{1001 credit 20.00 done} {1001 debit 3.50 in-doubt}]")

	defer c.present(nil)()
	c.settles("16.50")
	c.books("[{1001 credit 20.00 done} {1001 debit 3.50 done}]")
	c.run(c.command("vault verify"), 0)
}
