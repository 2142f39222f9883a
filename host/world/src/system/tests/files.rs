use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{fails, take};
use crate::*;

/// A host folder with `ws/root.txt`, `ws/pkg/a.txt`, `ws/pkg/sub/b.txt` and `secret.txt`.
struct Fixture {
    _folder: tempfile::TempDir,
    host: PathBuf,
    world: World,
    process: Process,
}

impl Fixture {
    /// Makes a test fixture whose guest has the host folders `ws` and `ws/pkg` mounted at `/home/ws`
    /// and `/home/ws/pkg`, and starts in the second.
    fn new() -> Fixture {
        Fixture::with(Config { max_files: 1 << 20, ..Config::default() })
    }

    fn with(config: Config) -> Fixture {
        let folder = tempfile::tempdir().unwrap();
        let host = folder.path().canonicalize().unwrap();
        std::fs::create_dir_all(host.join("ws/pkg/sub")).unwrap();
        for name in ["ws/root.txt", "ws/pkg/a.txt", "ws/pkg/sub/b.txt", "secret.txt"] {
            std::fs::write(host.join(name), name).unwrap();
        }
        let mount =
            |path: &str| Mount { host: Some(host.join(path)), guest: format!("/home/{path}") };
        let scratch = Mount { host: None, guest: "/tmp".into() };
        let mut world = World::new(&Config {
            mounts: vec![mount("ws/pkg"), mount("ws"), scratch].into(),
            current_dir: Some("/home/ws/pkg".into()),
            ..config
        });
        let process = Process::new(&mut world);
        Fixture { _folder: folder, host, world, process }
    }

    fn system(&mut self) -> System<'_> {
        System { world: &mut self.world, process: &mut self.process }
    }

    fn changes(&mut self) -> Vec<(String, ChangeKind)> {
        let relative = |path: &Path| guest_path(path.strip_prefix(self.host.join("ws")).unwrap());
        self.world
            .changes()
            .into_iter()
            .map(|change| (relative(&change.path), without_mode(change.kind)))
            .collect()
    }
}

/// Clears the permission bits in a reported file change, since those of the test's host files depend
/// on the host's umask.
fn without_mode(mut kind: ChangeKind) -> ChangeKind {
    if let ChangeKind::File { mode, .. }
    | ChangeKind::Copy { mode, .. }
    | ChangeKind::Directory { mode } = &mut kind
    {
        *mode = None;
    }
    kind
}

fn at(path: &str) -> At<'_> {
    At(Base::Current, path.as_bytes())
}

const READ: OpenOptions = OpenOptions {
    access: Access::READ,
    status: Status { append: false, nonblocking: false },
    follow: Follow::Yes,
    create: None,
    exclusive: false,
    truncate: false,
    directory: false,
};
const CREATE: OpenOptions =
    OpenOptions { access: Access::READ_WRITE, create: Some(0o666), truncate: true, ..READ };

fn read(system: &mut System<'_>, path: &str) -> SystemResult<String> {
    let fd = system.open(at(path), READ)?;
    take(system, fd, 1000)
}

fn write(system: &mut System<'_>, path: &str, text: &str) -> SystemResult {
    let fd = system.open(at(path), CREATE)?;
    system.write(fd, None, text.as_bytes()).and_then(|_| system.close(fd))
}

fn names(system: &mut System<'_>, path: &str) -> Vec<String> {
    let fd = system.open(at(path), READ).unwrap();
    let entries = system.list(fd, 2, usize::MAX).unwrap().iter();
    entries.map(|entry| String::from_utf8(entry.name.clone()).unwrap()).collect()
}

fn file(text: &str) -> ChangeKind {
    ChangeKind::File { bytes: Arc::new(text.into()), mode: None }
}

#[test]
fn mounts_are_in_one_tree_whose_other_folders_are_empty() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    assert_eq!(system.current_dir().unwrap(), b"/home/ws/pkg");
    assert_eq!(read(system, "../root.txt").unwrap(), "ws/root.txt");
    assert_eq!(read(system, "/../home/ws/pkg/sub/../a.txt").unwrap(), "ws/pkg/a.txt");
    assert_eq!(names(system, "/"), ["home", "tmp"]);
    assert_eq!(names(system, "../.."), ["ws"]);
    assert_eq!(read(system, "missing"), Err(Errno::NotFound.into()));
    assert_eq!(system.world.denied_path(), None);
    assert_eq!(read(system, "../../secret.txt"), Err(Errno::NotFound.into()));
    assert_eq!(system.world.denied_path(), Some("../../secret.txt"));
}

#[test]
fn a_path_beneath_a_folder_cannot_leave_it() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    let base = Base::Beneath(system.open(at("sub"), READ).unwrap());
    system.symlink(b"/home/ws/root.txt", at("sub/absolute")).unwrap();
    system.symlink(b"../a.txt", at("sub/up")).unwrap();
    for path in ["../a.txt", "/home", "absolute", "up"] {
        assert_eq!(system.open(At(base, path.as_bytes()), READ), Err(Errno::Escapes.into()));
    }
    assert_eq!(read(system, "sub/absolute").unwrap(), "ws/root.txt");
    assert_eq!(system.real_path(b"sub/up").unwrap(), b"/home/ws/pkg/a.txt");
}

#[test]
fn copies_of_a_descriptor_share_its_position_and_keep_its_file() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    let fd = system.open(at("a.txt"), READ).unwrap();
    let copy = system.duplicate(fd, Fd(10)).unwrap();
    assert_eq!((fd, copy), (Fd(3), Fd(10)));
    assert_eq!(take(system, fd, 3).unwrap(), "ws/");
    system.close(fd).unwrap();
    system.unlink(at("a.txt")).unwrap();
    assert_eq!(take(system, copy, 3).unwrap(), "pkg");
    assert_eq!(take(system, fd, 1), Err(Errno::BadDescriptor.into()));
    assert_eq!(system.duplicate(copy, Fd(0)), Ok(fd));
}

#[test]
fn modes_are_masked_and_enforced() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    write(system, "new", "x").unwrap();
    let inode = system.inode_at(at("new"), Follow::Yes).unwrap();
    assert_eq!(system.metadata(inode).unwrap().mode, 0o644);
    system.set_mode(inode, 0o444).unwrap();
    assert_eq!(write(system, "new", "y"), Err(Errno::Access.into()));
    assert_eq!(read(system, "new").unwrap(), "x");
    system.create_directory(at("sealed"), 0o500).unwrap();
    assert_eq!(write(system, "sealed/x", ""), Err(Errno::Access.into()));
}

#[test]
fn removed_files_give_their_room_back() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    let large = "x".repeat(600_000);
    write(system, "/tmp/one", &large).unwrap();
    system.unlink(at("/tmp/one")).unwrap();
    write(system, "/tmp/two", &large).unwrap();
    assert_eq!(write(system, "/tmp/three", &large), Err(SystemError::Limit(Limit::Files(1 << 20))));
}

#[test]
fn a_fake_stream_gives_its_bytes_and_takes_any() {
    let mut fixture = Fixture::new();
    let (system, fd) = (&mut fixture.system(), Fd(70_000));
    system.open_fake(fd).unwrap();
    system.fill_fake(fd, *b"abc").unwrap();
    assert_eq!(system.write(fd, None, b"ignored"), Ok(7));
    assert_eq!(take(system, fd, 2).unwrap() + "|" + &take(system, fd, 2).unwrap(), "ab|c");
    assert_eq!(take(system, fd, 2).unwrap(), "");
}

#[test]
fn open_fake_streams_count_against_the_limit_on_memory() {
    let mut fixture = Fixture::with(Config { max_memory: Some(10_000), ..Config::default() });
    let system = &mut fixture.system();
    let refused = (70_000..71_000).map(Fd).find(|&fd| system.open_fake(fd).is_err()).unwrap();
    system.close(Fd(70_000)).unwrap();
    assert_eq!(system.open_fake(refused), Ok(()));
}

#[test]
fn changes_are_those_inside_host_folders() {
    let mut fixture = Fixture::new();
    assert_eq!(fixture.changes(), []);
    let system = &mut fixture.system();
    write(system, "/tmp/scratch", "").unwrap();
    write(system, "/home/elsewhere", "").unwrap();
    write(system, "short-lived", "").unwrap();
    system.unlink(at("short-lived")).unwrap();
    write(system, "a.new", "replaced").unwrap();
    system.rename(at("a.new"), at("a.txt")).unwrap();
    system.rename(at("sub"), at("moved")).unwrap();
    system.link(at("../root.txt"), Follow::No, at("linked")).unwrap();
    system.unlink(at("linked")).unwrap();
    let expected = [
        ("pkg/sub", ChangeKind::Removed),
        ("pkg/a.txt", file("replaced")),
        ("pkg/moved", ChangeKind::Directory { mode: None }),
        (
            "pkg/moved/b.txt",
            ChangeKind::Copy { from: fixture.host.join("ws/pkg/sub/b.txt"), mode: None },
        ),
    ];
    assert_eq!(fixture.changes(), expected.map(|(path, kind)| (path.to_owned(), kind)));
    assert_eq!(std::fs::read_to_string(fixture.host.join("ws/pkg/a.txt")).unwrap(), "ws/pkg/a.txt");
}

#[test]
fn what_moves_away_and_back_is_no_change() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    system.rename(at("sub"), at("/tmp/away")).unwrap();
    system.rename(at("/tmp/away"), at("sub")).unwrap();
    assert_eq!(fixture.changes(), []);
}

#[test]
fn devices_are_there_once_asked_for_and_are_no_change() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    system.world.add_devices().unwrap();
    write(system, "/dev/null", "lost").unwrap();
    assert_eq!(read(system, "/dev/null").unwrap(), "");
    assert_eq!(read(system, "/dev/zero").unwrap(), "\0".repeat(1000));
    assert_eq!(write(system, "/dev/full", "x"), Err(Errno::NoSpace.into()));
    assert_eq!(fixture.changes(), []);
}

#[test]
fn a_folder_has_a_link_for_each_folder_in_it() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    let inodes = [".", "sub"].map(|path| system.inode_at(at(path), Follow::Yes).unwrap());
    assert_eq!(inodes.map(|inode| system.folder_links(inode).unwrap()), [3, 2]);
}

#[test]
fn a_hole_takes_no_room_until_its_file_is_in_a_host_folder() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    system.create_directory(at("/tmp/folder"), 0o777).unwrap();
    let fd = system.open(at("/tmp/folder/file"), CREATE).unwrap();
    system.truncate(fd, 1 << 40).unwrap();
    system.write(fd, Some(1), b"x").unwrap();
    assert_eq!(system.metadata_of(fd).unwrap().size, 1 << 40);
    assert_eq!(take(system, fd, 4).unwrap(), "\0x\0\0");
    system.truncate(fd, 3).unwrap();
    system.rename(at("/tmp/folder"), at("moved")).unwrap();
    assert_eq!(fixture.changes()[1], ("pkg/moved/file".into(), file("\0x\0")));
    assert_eq!(
        fixture.system().truncate(fd, 1 << 40),
        Err(SystemError::Limit(Limit::Files(1 << 20)))
    );
}

#[cfg(unix)]
#[test]
fn a_hidden_path_is_absent_and_requests_for_it_are_noted() {
    let is_hidden = |path: &Path, is_folder| match is_folder {
        true => path.ends_with("sub"),
        false => path.ends_with("root.txt") || path.ends_with("never-asked"),
    };
    let host_folders = Arc::new(HostFolders::hiding(Arc::new(is_hidden)));
    let mut fixture =
        Fixture::with(Config { host_folders, max_files: 1 << 20, ..Config::default() });
    let workspace = fixture.host.join("ws");
    std::fs::write(workspace.join("pkg/never-asked"), "").unwrap();
    std::os::unix::fs::symlink("../root.txt", workspace.join("pkg/link")).unwrap();
    let system = &mut fixture.system();

    assert_eq!(names(system, "."), ["a.txt", "link"]);
    let package = system.inode_at(at("."), Follow::Yes).unwrap();
    assert_eq!(system.folder_links(package), Ok(2));
    assert!(system.world.hidden_requests().is_empty());
    for path in ["link", "sub/b.txt", "missing"] {
        assert_eq!(read(system, path), fails(Errno::NotFound), "{path}");
    }
    let requests = ["pkg/sub", "root.txt"].map(|path| workspace.join(path));
    assert_eq!(*system.world.hidden_requests(), requests.into());

    write(system, "../root.txt", "the guest's own").unwrap();
    assert_eq!(read(system, "link").unwrap(), "the guest's own");
    assert_eq!(fixture.changes(), [], "writing back would overwrite the hidden file");
}

#[test]
fn only_the_host_entries_that_are_used_count_against_the_limit_on_memory() {
    const LIMIT: u64 = 100_000;
    let config = Config { max_files: 1 << 20, max_memory: Some(LIMIT), ..Config::default() };
    let mut fixture = Fixture::with(config);
    for name in 0..500 {
        std::fs::write(fixture.host.join(format!("ws/pkg/sub/{name}")), "x").unwrap();
    }
    let system = &mut fixture.system();
    assert_eq!(read(system, "sub/7").unwrap(), "x");
    write(system, "sub/new", "").unwrap();
    system.unlink(at("sub/8")).unwrap();
    assert_eq!(read(system, "sub/8"), fails(Errno::NotFound));
    assert_eq!(fixture.changes().len(), 2);

    let system = &mut fixture.system();
    let folder = system.open(at("sub"), READ).unwrap();
    assert_eq!(system.list(folder, 0, 1), Err(Limit::Memory(LIMIT).into()));
}

#[test]
fn a_listing_gives_each_lasting_name_once_while_its_folder_changes() {
    let mut fixture = Fixture::with(Config { max_files: 1 << 30, ..Config::default() });
    let system = &mut fixture.system();
    let names: Vec<_> = (0..3000).map(|number| format!("{number:04}")).collect();
    names.iter().for_each(|name| write(system, &format!("/tmp/{name}"), "").unwrap());
    let (folder, mut listed) = (system.open(at("/tmp"), READ).unwrap(), Vec::new());
    while let [entry, ..] = system.list(folder, 2 + listed.len() as u64, 1).unwrap() {
        let name = String::from_utf8(entry.name.clone()).unwrap();
        write(system, "/tmp/staged", "").unwrap();
        system.rename(at("/tmp/staged"), at("/tmp/2999")).unwrap();
        system.rename(at(&format!("/tmp/{name}")), at(&format!("/tmp/{name}.old"))).unwrap();
        listed.push(name);
    }
    assert_eq!(listed, names);
}

#[test]
fn a_deep_tree_ends_at_the_limit_and_so_does_its_list_of_changes() {
    const LIMIT: u64 = 64 << 20;
    let mut fixture = Fixture::with(Config { max_files: LIMIT, ..Config::default() });
    let system = &mut fixture.system();
    let error = loop {
        if let Err(error) = system.create_directory(at("d"), 0o777) {
            break error;
        }
        let inner = system.inode_at(at("d"), Follow::Yes).unwrap();
        system.set_current_dir(inner).unwrap();
    };
    assert_eq!(error, Limit::Files(LIMIT).into());
    assert_eq!(system.current_dir(), fails(Errno::NameTooLong));
    let changes = fixture.changes();
    assert!(changes.len() <= MAX_PATH / 2, "{} changes", changes.len());
    assert!(matches!(
        changes[..],
        [(_, ChangeKind::Directory { .. }), .., (_, ChangeKind::Unknown(_))]
    ));
}

#[test]
fn hard_links_share_their_bytes_in_the_changes_and_count_as_copies() {
    let mut fixture = Fixture::new();
    write(&mut fixture.system(), "blob", &"x".repeat(600_000)).unwrap();
    fixture.system().link(at("blob"), Follow::No, at("second")).unwrap();
    match &fixture.changes()[..] {
        [(_, ChangeKind::File { bytes: one, .. }), (_, ChangeKind::File { bytes: other, .. })] => {
            assert!(Arc::ptr_eq(one, other));
        }
        _ => panic!("the changes are not the two files"),
    }
    fixture.system().link(at("blob"), Follow::No, at("third")).unwrap();
    assert!(matches!(fixture.changes()[..], [(_, ChangeKind::Unknown(_))]));
}

#[test]
fn the_bytes_of_a_started_program_stay_charged() {
    let mut fixture = Fixture::new();
    let (system, module) = (&mut fixture.system(), format!("\0asm{}", "x".repeat(600_000)));
    write(system, "module", &module).unwrap();
    let inode = system.inode_at(at("module"), Follow::Yes).unwrap();
    system.set_mode(inode, 0o755).unwrap();
    let _running = system.program_at(b"module").unwrap();
    system.unlink(at("module")).unwrap();
    assert_eq!(write(system, "module", &module), Err(Limit::Files(1 << 20).into()));
}

#[test]
fn a_search_of_an_endless_path_gives_up() {
    let mut fixture = Fixture::new();
    let system = &mut fixture.system();
    system.symlink(format!("{}loop", "./".repeat(2000)).as_bytes(), at("loop")).unwrap();
    let folders = "loop:".repeat(400_000);
    assert_eq!(system.find_program(b"tool", Some(folders.as_bytes())), fails(Errno::Loop));
}

#[cfg(unix)]
#[test]
fn removing_a_name_that_is_not_utf_8_is_a_change() {
    use std::os::unix::ffi::OsStrExt;
    let mut fixture = Fixture::new();
    let path = fixture.host.join("ws/pkg").join(std::ffi::OsStr::from_bytes(b"\xff"));
    std::fs::write(&path, "").unwrap();
    fixture.system().unlink(At(Base::Current, b"\xff")).unwrap();
    assert_eq!(fixture.world.changes(), [FileChange { path, kind: ChangeKind::Removed }]);
}

#[test]
fn random_operations_keep_the_invariants() {
    let mut successes = 0;
    for seed in 0..50 {
        let (mut fixture, mut random) = (Fixture::new(), fastrand::Rng::with_seed(seed));
        let (system, mut open) = (&mut fixture.system(), Vec::new());
        for _ in 0..300 {
            let [one, other] = [(); 2].map(|()| {
                let folder = random.choice(["", "sub/", "x/", "/tmp/", "/tmp/x/", "../"]).unwrap();
                format!("{folder}{}", random.choice(["a.txt", "b.txt", "sub", "x"]).unwrap())
            });
            let result = match random.u8(..10) {
                0 => system.create_directory(at(&one), 0o777),
                1 => system.remove_directory(at(&one)),
                2 => system.unlink(at(&one)),
                3 | 4 => system.rename(at(&one), at(&other)),
                5 => system.link(at(&one), Follow::No, at(&other)),
                6 => system.symlink(other.as_bytes(), at(&one)),
                7 => system.open(at(&one), CREATE).map(|fd| open.push(fd)),
                8 => open.last().map_or(Ok(()), |&fd| system.truncate(fd, random.u64(..1000))),
                _ => open.pop().map_or(Ok(()), |fd| system.close(fd)),
            };
            successes += u32::from(result.is_ok());
            system.world.files.check_invariants();
        }
        let added = fixture.world.changes().into_iter().filter(|it| it.kind != ChangeKind::Removed);
        assert!(added.map(|change| change.path).is_sorted(), "seed {seed}");
    }
    assert!(successes > 3000, "only {successes} operations succeeded");
}
