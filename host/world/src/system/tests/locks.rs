use super::in_empty_world;
use crate::*;

fn open(system: &mut System<'_>) -> Fd {
    let options =
        OpenOptions { access: Access::READ_WRITE, create: Some(0o600), ..OpenOptions::default() };
    system.open(At(Base::Current, b"file"), options).unwrap()
}

#[test]
fn a_whole_lock_lasts_until_its_description_is_closed() {
    in_empty_world(|system| {
        let (one, other) = (open(system), open(system));
        let lock = |exclusive| Lock { range: 0..u64::MAX, exclusive };
        system.lock(one, LockFamily::Whole, lock(false)).unwrap();
        system.lock(other, LockFamily::Whole, lock(false)).unwrap();
        assert_eq!(system.lock(other, LockFamily::Whole, lock(true)), Err(SystemError::WouldBlock));
        let copy = system.duplicate(one, Fd(0)).unwrap();
        let before = system.world.activity();
        system.close(one).unwrap();
        assert_eq!(system.lock(other, LockFamily::Whole, lock(true)), Err(SystemError::WouldBlock));
        assert_eq!(system.world.activity(), before);
        system.close(copy).unwrap();
        assert_ne!(system.world.activity(), before);
        system.lock(other, LockFamily::Whole, lock(true)).unwrap();
    });
}

#[test]
fn ranges_join_and_split_and_a_process_loses_its_own_at_any_close() {
    in_empty_world(|system| {
        let (one, other, third) = (open(system), open(system), open(system));
        let lock = |range| Lock { range, exclusive: true };
        let in_the_way = |system: &mut System<'_>, range| {
            let found = system.blocking_lock(other, LockFamily::Description, &lock(range));
            found.unwrap().map(|(lock, _)| lock.range)
        };
        system.lock(one, LockFamily::Process, lock(0..10)).unwrap();
        system.lock(one, LockFamily::Process, lock(10..30)).unwrap();
        assert_eq!(in_the_way(system, 5..6), Some(0..30));
        system.unlock(one, LockFamily::Process, 10..20).unwrap();
        assert_eq!(in_the_way(system, 10..20), None);
        assert_eq!(in_the_way(system, 10..21), Some(20..30));
        system.close(third).unwrap();
        assert_eq!(in_the_way(system, 0..99), None);
    });
}
