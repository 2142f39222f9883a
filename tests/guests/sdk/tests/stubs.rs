//! `#[moles::stub]`.

mod common;

use moles::Behavior;

#[moles::stub(LIMIT = 3)]
trait Store: Send + Sync + std::fmt::Debug {
    const LIMIT: usize;

    fn get(&self, key: &str) -> Option<String>;
    fn put(&mut self, key: &str, value: Vec<u8>) -> std::io::Result<usize>;
    fn name(&self) -> &str;
    fn pick<'a>(&self, from: &'a [u8]) -> &'a u8;
    async fn load(&self, id: u32) -> u32;

    fn require(&self, mut key: String) -> String {
        key.make_ascii_lowercase();
        self.get(&key).unwrap_or(key)
    }
}

#[test]
fn each_method_has_its_closure() {
    let mut size = 0;
    let mut store = StoreStub::new()
        .on_get(|key| Some(key.repeat(2)))
        .on_put(move |_, value| {
            size += value.len();
            Ok(size)
        })
        .on_name(|| "stub")
        .on_pick(|from| &from[1])
        .on_load(|id| id + 1);
    assert_eq!((store.put("", vec![1]).unwrap(), store.clone().put("", vec![1]).unwrap()), (1, 2));
    assert_eq!(
        (store.get("a").unwrap().as_str(), store.name(), store.pick(&[1, 2])),
        ("aa", "stub", &2)
    );
    assert_eq!((common::block_on(store.load(1)), StoreStub::LIMIT), (2, 3));
}

#[test]
#[should_panic(
    expected = "`Store::require` is not implemented: give the stub a closure with `.on_require(..)`"
)]
fn it_is_strict_by_default() {
    StoreStub::new().require(String::new());
}

#[test]
fn it_can_be_loose() {
    let mut store = StoreStub::new().behavior(Behavior::DefaultValue);
    assert_eq!(
        (store.put("", vec![1]).unwrap(), store.get(""), store.name(), store.pick(&[1])),
        (0, None, "", &0)
    );
}

#[test]
fn it_can_fall_through_to_provided_methods() {
    let store = StoreStub::new().behavior(Behavior::Fallthrough).on_get(|_| None);
    assert_eq!(store.require("KEY".to_owned()), "key");
}

#[test]
fn its_methods_take_expectations() {
    moles::expect!(<StoreStub as Store>::get).with(|_, key| *key == "k").once().returns(None);
    assert_eq!(StoreStub::new().get("k"), None);
}
