// Checks that this module computes what the C library does. tests/programs/go_conformance.c prints
// the cases, and GCADVISOR_TEST_BUILD names the build directory that has it.
package conformance

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"gcadvisor.invalid/gcadvisor/internal/advice"
	. "gcadvisor.invalid/gcadvisor/internal/base"
	"gcadvisor.invalid/gcadvisor/internal/policy"
	"gcadvisor.invalid/gcadvisor/internal/protocol"
	"gcadvisor.invalid/gcadvisor/internal/system"
)

func variable(name, fallback string) string {
	if value := os.Getenv(name); value != "" {
		return value
	}
	return fallback
}

func library(t *testing.T, arguments ...string) string {
	program := filepath.Join(variable("GCADVISOR_TEST_BUILD", "../../../../../build"), "tests/go_conformance")
	output, err := exec.Command(program, arguments...).Output()

	if err != nil {
		t.Fatal(program, err)
	}
	return strings.TrimSuffix(string(output), "\n")
}

// results prints flags as numbers, as C does.
func results(values ...any) string {
	return strings.NewReplacer("true", "1", "false", "0").Replace(strings.TrimSpace(fmt.Sprintln(values...)))
}

var constants = map[string]uint64{
	"GCA_PROTOCOL_VERSION":   protocol.Version,
	"GCA_MESSAGE_REFUSAL":    protocol.MessageRefusal,
	"GCA_MESSAGE_REGISTER":   protocol.MessageRegister,
	"GCA_MESSAGE_WELCOME":    protocol.MessageWelcome,
	"GCA_MESSAGE_NOTIFY":     protocol.MessageNotify,
	"GCA_POLICY_ADAPTIVE":    protocol.PolicyAdaptive,
	"GCA_LENDING_NONE":       protocol.LendingNone,
	"GCA_LENDING_CONFIGURED": protocol.LendingConfigured,
	"GCA_PAGE_BYTES":         uint64(unsafe.Sizeof(protocol.Page{})),
	"GCA_LOG_SLOTS":          protocol.LogSlots,
	"NOTIFY_LIVE_DIVISOR":    policy.NotifyLiveDivisor,
	"NOTIFY_HEAP_DIVISOR":    policy.NotifyHeapDivisor,
	"ADDRESSES_KEPT_DIVISOR": policy.AddressesKeptDivisor,
	"TABLES_DIVISOR":         policy.TablesDivisor,
	"SURPLUS_FIRST_LOAN":     policy.SurplusFirstLoan,
	"RELEASE_MIN":            policy.ReleaseMin,
	"RELEASE_DIVISOR":        policy.ReleaseDivisor,
}

// offsetOf takes a path such as "Statistics.Thresholds.Bytes".
func offsetOf(path string) (offset uintptr) {
	within := reflect.TypeOf(struct {
		protocol.Header
		protocol.Refusal
		protocol.Registration
		protocol.Page
		protocol.PublishedAdvice
		protocol.Statistics
		protocol.Decision
	}{})

	for depth, name := range strings.Split(path, ".") {
		field, _ := within.FieldByName(name)
		if within = field.Type; depth > 0 {
			offset += field.Offset
		}
	}
	return offset
}

func levels(root string) string {
	var cgroup system.Cgroup
	var values []any
	reader, limited := system.Reader{Root: root}, false

	reader.Follow(&cgroup)
	read, _ := reader.AppendLevels(nil, &cgroup)
	for _, level := range read {
		values = append(values, level.Limit, level.Available, level.Swap)
		limited = limited || level.Directory != "" && level.Limit != Unlimited
	}
	return results(append(values, reader.MayHideLimits(&cgroup, limited))...)
}

type replay struct {
	sizer     policy.Sizer
	estimator policy.Estimator
}

func (r *replay) advise(n []uint64) string {
	s := &r.sizer
	c := policy.Conditions{Share: n[1], Swap: n[2], Loan: n[3], Cap: n[4], Limit: n[5], Available: n[6],
		Neighbour: n[7], Outside: n[8], Tight: n[9] != 0}
	changed := s.Resize(&c)
	order := s.Order(&c, policy.Order{Action: protocol.Action(n[10]), Reason: protocol.Reason(n[11])}, n[0])

	return results(changed, s.Target, s.Reason, order.Action, order.Reason, s.Cost(), s.Wanted(c.Loan),
		s.WantedLoan(), s.Surplus())
}

func share(n []uint64) string {
	var offered *protocol.Grant

	if n[3] != 0 {
		offered = &protocol.Grant{Share: n[4], Swap: n[5], Tight: n[6]}
	}
	chosen := policy.Share{Bytes: n[0], Swap: n[1], Tight: n[2] != 0}.Choose(offered, n[7])
	capped := chosen.Capped(n[8])
	return results(chosen.ForcesPaging(n[7]), capped.Bytes, capped.Swap, capped.Tight)
}

func (r *replay) answer(name, inputs string) string {
	var n []uint64

	for _, word := range strings.Fields(inputs) {
		number, _ := strconv.ParseUint(word, 10, 64)
		n = append(n, number)
	}
	switch name {
	case "offset":
		return results(offsetOf(inputs))
	case "constant":
		return results(constants[inputs])
	case "socket":
		return protocol.DefaultSocket
	case "start":
		*r = replay{sizer: policy.NewSizer(n[0])}
		return results(r.sizer.Target)
	case "observe":
		d, collected := r.sizer.Observe(policy.Figures{Live: n[1], Used: n[2], Heap: n[3], Default: n[4],
			Allocated: n[5], Collections: n[6], WholeCollections: n[7], CollectionTime: n[8]}, n[0])
		return results(collected, d.Time, d.Action, d.Reason, d.Before, d.After, d.Heap, d.Live, d.Pause)
	case "advise":
		return r.advise(n)
	case "format":
		return protocol.Decision{Action: protocol.Action(n[0]), Reason: protocol.Reason(n[1]), Before: n[2],
			After: n[3], Live: n[4], Threshold: n[5], Share: n[6], Pause: n[7]}.String()
	case "capacity":
		c := r.estimator.Estimate(n[1], n[2], policy.Tenants{Heap: n[3], Process: n[4], Live: n[5]}, n[0])
		return results(c.Bytes, c.LookAgain, c.Tight)
	case "share":
		return share(n)
	case "offer":
		return results(policy.Tally{Borrowers: n[0], Wanted: n[1], Held: n[2]}.Offer(policy.DefaultPool(n[3])))
	case "amount":
		if amount := ParseAmount(inputs); amount != nil {
			return results(amount(GiB))
		}
		return results(Unlimited)
	case "levels":
		return levels(inputs)
	}
	return "an unknown kind of case"
}

func TestEveryCaseGivesTheLibrarysResult(t *testing.T) {
	var r replay
	seed := variable("GCADVISOR_TEST_SEED", "1")

	for i, line := range strings.Split(library(t, seed, t.TempDir()), "\n") {
		question, expected, _ := strings.Cut(line, " = ")
		name, inputs, _ := strings.Cut(question, " ")
		if got := r.answer(name, inputs); got != expected {
			t.Fatalf("GCADVISOR_TEST_SEED=%s, line %d: %s\nC:  %s\nGo: %s", seed, i+1, question, expected, got)
		}
	}
}

func TestBothReadOurLedgerEntriesAlike(t *testing.T) {
	var ledgers [21]advice.Ledger
	path := filepath.Join(t.TempDir(), "ledger")
	expected := policy.Tally{}

	if err := os.WriteFile(path, nil, 0o666); err != nil {
		t.Fatal(err)
	}
	for i := range ledgers {
		defer ledgers[i].Close()
		// The first only reads. Each of the others shrinks its entry once.
		wanted, held := uint64(i)*3*MiB, uint64(i)*MiB
		if !ledgers[i].Open(path) || i > 0 && !(ledgers[i].Write(GiB, GiB) && ledgers[i].Write(wanted, held)) {
			t.Fatal("cannot write an entry")
		}
		expected = policy.Tally{Borrowers: uint64(i), Wanted: expected.Wanted + wanted, Held: expected.Held + held}
	}
	ours, _ := ledgers[0].Tally()
	if theirs := library(t, path); ours != expected || theirs != results(ours.Borrowers, ours.Wanted, ours.Held) {
		t.Errorf("wrote %v; Go reads %v, and C reads %s", expected, ours, theirs)
	}
}
