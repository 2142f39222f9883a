use super::*;

const CHILD: ProcessId = ProcessId(5000);
const OTHER: ProcessId = ProcessId(5001);

fn as_process<T>(
    system: &mut System<'_>,
    process: &mut Process,
    body: impl FnOnce(&mut System<'_>) -> T,
) -> T {
    body(&mut System { world: system.world, process })
}

fn create(system: &mut System<'_>, path: &str, mode: u32, content: &[u8]) {
    let options = OpenOptions { access: Access::WRITE, create: Some(mode), ..Default::default() };
    let fd = system.open(At(Base::Current, path.as_bytes()), options).unwrap();
    system.write(fd, None, content).unwrap();
}

#[test]
fn a_pipe_ends_when_the_last_process_has_let_go_of_it() {
    in_empty_world(|system| {
        let [reader, writer] = system.pipe(BLOCKING).unwrap();
        *system.close_on_exec(reader).unwrap() = true;
        let mut child = system.fork(CHILD).unwrap();
        system.close(writer).unwrap();
        as_process(system, &mut child, |child| {
            child.close_for_exec();
            assert_eq!(take(child, reader, 1), fails(Errno::BadDescriptor));
            child.write(writer, None, b"hi").unwrap();
        });
        assert_eq!(take(system, reader, 9).unwrap(), "hi");
        assert_eq!(take(system, reader, 9), Err(SystemError::WouldBlock));
        as_process(system, &mut child, |child| child.exit(Ending::Exited(0)));
        assert_eq!(take(system, reader, 9).unwrap(), "");
    });
}

#[test]
fn a_child_is_waited_for_once_and_an_orphan_never() {
    in_empty_world(|system| {
        let mut child = system.fork(CHILD).unwrap();
        let mut orphan = as_process(system, &mut child, |child| child.fork(OTHER).unwrap());
        assert_eq!(system.wait_for(ProcessSet::Any, false), Err(SystemError::WouldBlock));
        assert_eq!(system.wait_for(ProcessSet::One(OTHER), false), fails(Errno::NoChild));

        system.world.family.set_discarded(ProcessId::FIRST, 0);
        let told = as_process(system, &mut child, |child| child.exit(Ending::Killed(9)));
        assert_eq!(told, Some(ProcessId::FIRST));
        assert_eq!(system.world.family.take_posted(ProcessId::FIRST)[&17].sender, CHILD);
        for kept in [true, false] {
            assert_eq!(system.wait_for(ProcessSet::Any, kept), Ok((CHILD, Ending::Killed(9))));
        }
        assert_eq!(system.wait_for(ProcessSet::Any, false), fails(Errno::NoChild));

        assert_eq!(system.relations(OTHER).unwrap().parent, ProcessId::INIT);
        assert_eq!(as_process(system, &mut orphan, |it| it.exit(Ending::Exited(0))), None);
        assert_eq!(system.relations(OTHER), Err(Errno::NoProcess));
    });
}

#[test]
fn a_signal_to_a_group_reaches_its_members() {
    in_empty_world(|system| {
        let (mut leader, mut member) = (system.fork(CHILD).unwrap(), system.fork(OTHER).unwrap());
        let mut join = |process: &mut Process| {
            as_process(system, process, |it| it.set_group(it.process.id(), CHILD))
        };
        assert_eq!(join(&mut member), Err(Errno::NotPermitted));
        assert_eq!((join(&mut leader), join(&mut member)), (Ok(()), Ok(())));
        let reached = |number| system.recipients(system.process_set(number)?);
        assert_eq!(reached(-5000), Ok(vec![CHILD, OTHER]));
        assert_eq!(reached(-1), Ok(vec![CHILD, OTHER]));
        assert_eq!((reached(0), reached(7)), (Ok(vec![ProcessId::FIRST]), Err(Errno::NoProcess)));
        assert_eq!(
            as_process(system, &mut leader, |it| it.new_session()),
            Err(Errno::NotPermitted)
        );
    });
}

#[test]
fn only_modules_and_scripts_are_programs() {
    in_empty_world(|system| {
        create(system, "/module", 0o755, b"\0asm");
        create(system, "/script", 0o755, b"#! /usr/bin/env  sh -e \necho");
        create(system, "/native", 0o755, b"\x7fELF");
        create(system, "/text", 0o644, b"#!/bin/sh");
        let mut find = |name: &str| system.find_program(name.as_bytes(), Some(b"/nowhere:"));
        let module =
            Executable { path: b"/module".into(), code: Code::Bytes(b"\0asm".to_vec().into()) };
        assert_eq!(find("module"), Ok(Program::Module(module)));
        let command = vec![b"/usr/bin/env".into(), b"sh -e".into()];
        assert_eq!(find("/script"), Ok(Program::Script { path: b"/script".into(), command }));
        assert_eq!([find("native"), find("")], [fails(Errno::NotFound), fails(Errno::NotFound)]);
        assert_eq!([find("text"), find("/")], [fails(Errno::Access), fails(Errno::Access)]);
    });
}
