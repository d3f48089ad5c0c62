// Finds the directory of this process's memory cgroup, as system/cgroup_path.c does.

package system

import (
	"bytes"
	"strings"
)

// A Cgroup is where the process was last found. Its Directory is empty if no mount shows it.
type Cgroup struct {
	Directory, Mount string // Mount is the topmost visible ancestor.
	Moves            uint64

	path string // in /proc/self/cgroup
	v1   bool
}

func hasMemory(list []byte) bool {
	for item, rest := cut(list, ","); len(item) > 0; item, rest = cut(rest, ",") {
		if string(item) == "memory" {
			return true
		}
	}
	return false
}

// membership prefers v1, because the v2 hierarchy of a hybrid host has no controllers.
func (r *Reader) membership() (path []byte, v1 bool) {
	for line, rest := cut(r.read("/proc/self", "cgroup"), "\n"); len(line) > 0; line, rest = cut(rest, "\n") {
		id, after := cut(line, ":")
		controllers, found := cut(after, ":")

		if !bytes.HasPrefix(found, []byte("/")) {
			continue
		}
		if hasMemory(controllers) {
			return found, true
		}
		if string(id) == "0" && len(controllers) == 0 {
			path = found
		}
	}
	return path, false
}

func isWithin(path, ancestor string) bool {
	return strings.HasPrefix(path, ancestor) && (path == ancestor || path[len(ancestor)] == '/')
}

// mountPath undoes mountinfo's escapes, and drops final slashes.
func mountPath(field string) string {
	for _, escape := range [][2]string{{`\040`, " "}, {`\011`, "\t"}, {`\012`, "\n"}, {`\134`, `\`}} {
		field = strings.ReplaceAll(field, escape[0], escape[1])
	}
	return strings.TrimRight(field, "/")
}

// locate picks the mount that shows most ancestors.
func (r *Reader) locate(path string, v1 bool) (directory, mount string) {
	for line, rest := cut(r.read("/proc/self", "mountinfo"), "\n"); len(line) > 0; line, rest = cut(rest, "\n") {
		// ID PARENT_ID MAJOR:MINOR SUBTREE POINT OPTIONS... - TYPE SOURCE SUPER_OPTIONS
		front, back := cut(line, " - ")
		kind, back := cut(back, " ")
		_, options := cut(back, " ")
		if v1 && (string(kind) != "cgroup" || !hasMemory(options)) || !v1 && string(kind) != "cgroup2" {
			continue
		}
		fields := strings.Split(string(front), " ")
		if len(fields) < 5 {
			continue
		}
		subtree, point := mountPath(fields[3]), mountPath(fields[4])
		if point == mount {
			directory, mount = "", "" // A later mount hides an earlier one.
		}
		if !isWithin(path, subtree) {
			continue
		}
		// A cgroup outside the reader's namespace is written with "..".
		below := strings.TrimRight(path[len(subtree):], "/")
		if !strings.Contains(below+"/", "/../") && (directory == "" || len(below) > len(directory)-len(mount)) {
			directory, mount = point+below, point
		}
	}
	return directory, mount
}

// Follow looks the cgroup up again, since systemd-run and container runtimes move processes.
func (r *Reader) Follow(cgroup *Cgroup) {
	found, v1 := r.membership()

	if found == nil || cgroup.Directory != "" && string(found) == cgroup.path {
		return
	}
	path := string(found)
	directory, mount := r.locate(path, v1)
	if r.Short {
		return
	}
	if path != cgroup.path {
		cgroup.Moves++
	}
	*cgroup = Cgroup{directory, mount, cgroup.Moves, path, v1}
}

// MayHideLimits takes whether any cgroup showed a limit.
func (r *Reader) MayHideLimits(cgroup *Cgroup, limited bool) bool {
	// Every v2 cgroup but the real root has cgroup.events.
	return cgroup.Directory == "" || !r.exists(cgroup.Directory, "cgroup.procs") ||
		!cgroup.v1 && !limited && r.exists(cgroup.Mount, "cgroup.events")
}
