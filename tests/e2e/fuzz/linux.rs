//! Sequences of Linux's calls with hostile paths, descriptors, pointers and lengths.

use std::collections::BTreeSet;

use molerun_host::{ErrorKind, Instance, Loader};
use molerun_tests::repository;

use super::sandbox::{SECRET, Sandbox};
use super::{Dice, rounds};

/// Each function, with a letter for each parameter that [`Arguments::tame`] explains. A `!` marks
/// one that can only fail, and `>` comes before a result that is not an `i32`.
const FUNCTIONS: &str = "close:d dup:d dup2:dd dup3:ddF pipe:a pipe2:aF eventfd:fF memfd_create:pf
    !tcgetattr:da !isatty:d fcntl:dCV ioctl:dRV syscall:NV read:dac readv:dvn pread:dacL preadv:dvnL
    write:dac writev:dvn pwrite:dacL pwritev:dvnL lseek:dLf>i64 ftruncate:dL fallocate:dfLL
    posix_fallocate:dLL posix_fadvise:dLLf fsync:d fdatasync:d syncfs:d sync:> sendfile:dd0c
    splice:d0d0cf copy_file_range:d0d0cf flock:df open:poV openat:DpoV creat:pm truncate:pL mkdir:pm
    mkdirat:Dpm mkfifo:pm mkfifoat:Dpm mknod:pmL mknodat:DpmL rmdir:p unlink:p unlinkat:DpA rename:pp
    renameat:DpDp renameat2:DpDpf link:pp linkat:DpDpA symlink:pp symlinkat:pDp readlink:pac
    readlinkat:Dpac access:pf faccessat:DpfA chmod:pm fchmodat:DpmA fchmod:dm chown:puu lchown:puu
    fchownat:DpuuA fchown:duu chdir:p fchdir:d getcwd:ac getdents64:dac umask:f poll:tnf ppoll:tnta
    select:ctttt pselect:ctttta epoll_create:f epoll_create1:F epoll_ctl:Efdt epoll_wait:Eanf
    epoll_pwait:Eanfa epoll_pwait2:Eanta getpid: getppid: getpgrp: getpgid:f getsid:f getuid: geteuid:
    getgid: getegid: getgroups:na setuid:u seteuid:u setgid:u setegid:u !setgroups:na !chroot:p
    uname:a gethostname:ac getpagesize: sysconf:f getauxval:f sched_getaffinity:fca getrlimit:fa
    setrlimit:ft getrandom:acf getentropy:ac dlsym:fp !execve:paa setpgid:ff !setsid:
    !wait:a !waitpid:faf !waitid:ffaf !wait4:fafa !posix_spawnp:apaaaa getsockopt:dlOaz setsockopt:dlOtZ
    socket:GSf socketpair:GSfa bind:dse listen:df accept:daz accept4:dazF connect:dse shutdown:df
    getsockname:daz getpeername:daz send:dacM sendto:dacMse sendmsg:dhM recv:dacM recvfrom:dacMaz
    recvmsg:dhM stat:pa lstat:pa fstat:da fstatat:DpaA statx:DpAfa statvfs:pa fstatvfs:da statfs:pa
    fstatfs:da utimensat:DptA futimens:dt utimes:pt lutimes:pt futimes:dt !getxattr:ppac
    !lgetxattr:ppac !fgetxattr:dpac !setxattr:ppacf !lsetxattr:ppacf !fsetxattr:dpacf !removexattr:pp
    !lremovexattr:pp !fremovexattr:dp !listxattr:pac !llistxattr:pac !flistxattr:dac clock_gettime:fa
    clock_getres:fa !clock_settime:ft gettimeofday:aa time:a timerfd_create:fF timerfd_gettime:da
    timerfd_settime:Tfta __stat_time64:pa __utimensat_time64:DptA __utimes_time64:pt
    __ppoll_time64:tnta __select_time64:ctttt __clock_gettime64:fa __time64:a>i64
    __timerfd_settime64:Tfta args:ac environ:ac realpath:pac resolve:pcan";
const OF_MOLERUN: [&str; 4] = ["args", "environ", "realpath", "resolve"];
/// Each round starts with these calls, which open one of each sort of thing as descriptors 3 to 14.
/// Their pointers lead into [`PRELUDE_INPUTS`].
const PRELUDE: &[(&str, &[u32])] = &[
    ("socket", &[2, 0o4001, 0]),
    ("bind", &[3, INPUTS, 16]),
    ("listen", &[3, 1]),
    ("socket", &[2, 1, 0]),
    ("connect", &[4, INPUTS, 16]),
    ("socket", &[2, 0o4002, 0]),
    ("bind", &[5, INPUTS, 16]),
    ("sendto", &[5, INPUTS, 20, 0, INPUTS, 16]),
    ("socketpair", &[1, 0o4001, 0, BUFFERS]),
    ("write", &[6, INPUTS, 20]),
    ("pipe2", &[BUFFERS, 0o4000]),
    ("write", &[9, INPUTS, 20]),
    ("open", &[INPUTS + 16, 2, 0]),
    ("open", &[INPUTS + 21, 0, 0]),
    ("symlink", &[INPUTS + 16, INPUTS + 25]),
    ("epoll_create1", &[0]),
    ("epoll_ctl", &[12, 1, 7, INPUTS + 16]),
    ("timerfd_create", &[1, 0o4000]),
    ("eventfd", &[1, 0o4000]),
];
const PRELUDE_INPUTS: &[u8] = b"\x02\0\0\x50\x7f\0\0\x01\0\0\0\0\0\0\0\0file\0sub\0link\0";

const PAGE: u32 = 1 << 16;
/// The arguments are at address 0, eight bytes each. After them come these.
const ERRNO: u32 = 128;
const INPUTS: u32 = 256;
const BUFFERS: u32 = 49152;

#[derive(Clone, Copy)]
struct Function {
    name: &'static str,
    params: &'static str,
    result: &'static str,
    can_succeed: bool,
}

fn functions() -> Vec<Function> {
    let parse = |row: &'static str| {
        let (name, rest) = row.trim_start_matches('!').split_once(':').unwrap();
        let (params, result) = rest.split_once('>').unwrap_or((rest, "i32"));
        Function { name, params, result, can_succeed: !row.starts_with('!') }
    };
    FUNCTIONS.split_whitespace().map(parse).collect()
}

/// Exports each function without parameters: it takes them from memory. Each result is an `i64`.
fn module() -> String {
    let (mut imports, mut exports) = (String::new(), String::new());
    for Function { name, params, result, .. } in functions() {
        let types: Vec<_> = params.chars().map(|c| if c == 'L' { "i64" } else { "i32" }).collect();
        let loads: Vec<_> = (types.iter().zip(0..))
            .map(|(ty, index)| format!("({ty}.load (i32.const {}))", 8 * index))
            .collect();
        let (types, loads) = (types.join(" "), loads.join(" "));
        let from = if OF_MOLERUN.contains(&name) { "molerun_linux" } else { "env" };
        imports += &format!(
            r#"(import "{from}" "{name}" (func ${name} (param {types}) (result {result})))"#
        );
        let widen = match result {
            "i32" => "i64.extend_i32_s",
            "i64" => "",
            _ => "i64.const 0",
        };
        exports +=
            &format!(r#"(func (export "try_{name}") (result i64) (call ${name} {loads}) {widen})"#);
    }
    format!(
        r#"(module {imports} (memory (export "memory") 1) {exports}
            (global (export "__stack_pointer") (mut i32) (i32.const {PAGE}))
            (global (export "__tls_base") (mut i32) (i32.const 0))
            (func (export "molerun_linux_abi_1"))
            (func (export "__errno_location") (result i32) i32.const {ERRNO}))"#
    )
}

/// Makes up one call's arguments, and what they point to.
struct Arguments<'a> {
    dice: &'a mut Dice,
    /// It goes at [`INPUTS`].
    memory: Vec<u8>,
    secret: &'a str,
    /// The length of the last socket address.
    address_length: u32,
}

impl Arguments<'_> {
    fn any(&mut self, param: char) -> u64 {
        const EDGES: [u64; 9] = [
            0,
            65_535,
            65_528,
            PAGE as u64,
            1 << 31,
            (1 << 32) - 1,
            (1 << 63) - 1,
            1 << 63,
            u64::MAX,
        ];
        match self.dice.below(32) {
            0 => self.dice.roll(),
            1 | 2 => self.dice.pick(&EDGES),
            _ => self.tame(param).into(),
        }
    }

    fn tame(&mut self, param: char) -> u32 {
        let choices: &[u32] = match param {
            // A descriptor: any, one that a path is relative to, an `epoll` set, and a timer.
            'd' => &[0, 1, 3, 4, 5, 6, 7, 8, 8, 9, 9, 10, 10, 11, 12, 13, 14, 15, 16],
            'D' => &[-100i32 as u32, -100i32 as u32, 10, 11],
            'E' => &[12, 12, 12, 15],
            'T' => &[13, 13, 14],
            // Small numbers: flags, a count of bytes, one of elements, an offset, and a struct's field.
            'f' => &[0, 0, 0, 0, 1, 1, 2, 3, 4, 6],
            'c' => &[0, 1, 8, 8, 30, 500],
            'n' => &[0, 1, 2, 2],
            'L' => &[0, 1, 3, 5000],
            'w' => &[0, 0, 0, 0, 0, 1, 2, 4],
            // The flags of a new descriptor, of `open`, of a lookup and of a message.
            'F' => &[0, 0o4000, 0o4000, 0o2004000],
            'o' => &[0o4000, 0o4102, 0o4102, 0o7101, 0o200000, 0o10000000, 0o20200002],
            'A' => &[0, 0, 0x100, 0x200, 0x1000],
            'M' => &[0x40, 0x40, 0x42, 0x60, 0x140, 0],
            // A mode, and a user.
            'm' => &[0o777, 0o10777, 0o400],
            'u' => &[1000, 1000, 0],
            // A socket's family and type, and an option's level, name and size.
            'G' => &[1, 1, 2, 2, 10],
            'S' => &[0o4001, 0o4001, 0o4002, 0o4005, 1],
            'l' => &[1],
            'O' => &[2, 7, 8, 9, 13, 15, 20, 21, 66],
            'Z' => &[4, 8, 16],
            // The keys of `fcntl`, `ioctl` and `syscall`.
            'C' => &[0, 1, 2, 3, 4, 12, 13, 14, 36, 37, 1030, 1031, 1032],
            'R' => &[0x5401, 0x541b, 0x5421, 0x5451],
            'N' => &[3, 4, 220, 306, 313, 328, 353, 355, 356, 377, 383, 403, 435, 441],
            // A buffer for the call's output.
            'a' => return BUFFERS + self.dice.below(4096) as u32,
            // Pointers: to a struct or null (`0` mostly), a length, a vector, a message and a variadic list.
            't' if self.dice.below(3) == 0 => return 0,
            '0' if self.dice.below(4) > 0 => return 0,
            't' | '0' => return self.words("wwwwwwww"),
            'z' => return self.words("c"),
            'v' => return self.words("acac"),
            'h' => return self.words("sevnaww"),
            'V' => {
                let list = self.dice.pick(&["tcf", "mcf", "dac", "DpAfa", "dtdtcf", "danta"]);
                return self.words(list);
            }
            'p' => return self.path(),
            's' => return self.socket_address(),
            'e' => return self.address_length,
            _ => unreachable!("{param}"),
        };
        self.dice.pick(choices)
    }

    fn place(&mut self, bytes: &[u8]) -> u32 {
        self.memory.extend(bytes);
        INPUTS + (self.memory.len() - bytes.len()) as u32
    }

    fn words(&mut self, params: &str) -> u32 {
        let bytes: Vec<_> =
            params.chars().flat_map(|c| (self.any(c) as u32).to_le_bytes()).collect();
        self.place(&bytes)
    }

    fn path(&mut self) -> u32 {
        let long = "n".repeat(256);
        let odd = ["..", "..", ".", "", "secret", "/dev/zero", "/dev/stdout", self.secret, &long];
        let parts: Vec<_> = (0..self.dice.pick(&[1, 1, 1, 1, 2, 8]))
            .map(|_| match self.dice.below(4) {
                0 => self.dice.pick(&odd),
                _ => self.dice.pick(&["file", "sub", "link", "x", "localhost"]),
            })
            .collect();
        self.place((parts.join("/") + "\0").as_bytes())
    }

    fn socket_address(&mut self) -> u32 {
        let v4 = [&[2, 0, 0, 80, 127, 0, 0, 1][..], &[0; 8]].concat();
        let v6 = [&[10, 0, 0, 80][..], &[0; 24]].concat();
        let address =
            self.dice.pick(&[&v4[..], &v4, &v6, b"\x01\0\0name", b"\x01\0x", b"\x01\0", b"\0\0"]);
        self.address_length = address.len() as u32;
        self.place(address)
    }
}

/// Says whether it succeeded, or nothing if the guest has ended in one of the ways that it may.
fn call(instance: &mut Instance, function: Function, args: &[u64], inputs: &[u8]) -> Option<bool> {
    let args: Vec<_> = args.iter().flat_map(|arg| arg.to_le_bytes()).collect();
    for (address, bytes) in [(0, &args[..]), (ERRNO, &[0; 4]), (INPUTS, inputs)] {
        instance.write(address, bytes).unwrap();
    }
    let result = instance.call::<_, i64>(&format!("try_{}", function.name), ());
    let result = result.inspect_err(|error| {
        let is_expected = matches!(error.kind(), ErrorKind::Limit | ErrorKind::Deadlock)
            || error.message().ends_with("which molerun does not have");
        assert!(is_expected, "{}: {error}", function.name);
    });
    let (result, errno) = (result.ok()?, instance.read(ERRNO, 4).unwrap());
    let errno = match function.name.starts_with("posix_") {
        true => result,
        false => u32::from_le_bytes(errno.try_into().unwrap()).into(),
    };
    assert!(result != -1 || (1..=115).contains(&errno), "{} gave {errno}", function.name);
    Some(errno == 0)
}

#[test]
fn no_calls_crash_the_host_or_reach_its_files() {
    let sandbox = Sandbox::new();
    let module = Loader::new().cache_dir(None).load_bytes(module()).unwrap();
    let (functions, mut succeeded) = (functions(), BTreeSet::new());

    rounds(2000, |dice| {
        let mut instance = module.instance_with(sandbox.settings.clone()).unwrap();
        for (name, args) in PRELUDE {
            let function = *functions.iter().find(|function| function.name == *name).unwrap();
            let args: Vec<_> = args.iter().map(|&arg| arg.into()).collect();
            assert_eq!(call(&mut instance, function, &args, PRELUDE_INPUTS), Some(true), "{name}");
        }
        for _ in 0..300 {
            let function = dice.pick(&functions);
            let mut arguments =
                Arguments { dice, memory: Vec::new(), secret: &sandbox.secret, address_length: 0 };
            let args: Vec<_> = function.params.chars().map(|param| arguments.any(param)).collect();
            let Some(has_succeeded) = call(&mut instance, function, &args, &arguments.memory)
            else {
                break;
            };
            succeeded.extend(has_succeeded.then_some(function.name));
            if function.name.contains("read") {
                let buffers = instance.read(BUFFERS, 8192).unwrap();
                assert!(
                    !buffers.windows(8).any(|bytes| *bytes == SECRET.as_bytes()[..8]),
                    "it read the secret"
                );
            }
        }
    });
    let surprises = functions.iter().filter(|f| f.can_succeed != succeeded.contains(f.name));
    assert_eq!(surprises.map(|function| function.name).collect::<Vec<_>>(), [""; 0]);
    sandbox.assert_unchanged();
}

#[test]
fn every_row_of_the_host_s_table_is_tried() {
    let tried: BTreeSet<_> = functions().iter().map(|function| function.name).collect();
    let files = std::fs::read_dir(repository("host/runtime/src/abi/linux/table")).unwrap();
    let table: String =
        files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let table = table.replace([' ', '\n', '\r'], "");
    let names = table.split("on_world(\"").skip(1).flat_map(|rest| rest.split('"').next());
    let mut rows: BTreeSet<_> = names.collect();
    assert!(rows.contains("read"));
    rows.retain(|name| !tried.contains(name));
    assert_eq!(rows, BTreeSet::new());
}
