use std::cell::Cell;
use std::rc::Rc;

use moles::{Behavior, behave, fake, mole};
use sharepoint::{ItemEventProperties, List, ListCollection, ListItem, Site, Value, Web};

const LIST_ID: u128 = 0x5eed;

/// Runs `update_title` on an item with this content type. The moles nest as the calls do: each
/// makes the next fake, and says how that one behaves.
fn update(item_id: i32, content_type: Option<Value>) -> Result<(), &'static str> {
    let properties = fake::<ItemEventProperties>();
    mole!(ItemEventProperties::web_url, on = &properties, |_| "http://foo".to_owned());
    mole!(ItemEventProperties::list_id, on = &properties, |_| LIST_ID);
    mole!(ItemEventProperties::list_item_id, on = &properties, move |_| item_id);

    let title_set = Rc::new(Cell::new(false));
    let shared = Rc::new((content_type, Rc::clone(&title_set)));
    mole!(Site::new, move |url| {
        assert_eq!(url, "http://foo");
        let (site, shared) = (fake::<Site>(), Rc::clone(&shared));
        mole!(Site::open_web, on = &site, move |_| {
            let (web, shared) = (fake::<Web>(), Rc::clone(&shared));
            mole!(<Web as Drop>::drop, on = &web, |_| ());
            mole!(Web::lists, on = &web, move |_| {
                let (lists, shared) = (fake::<ListCollection>(), Rc::clone(&shared));
                mole!(ListCollection::get, on = &lists, move |_, list_id| {
                    assert_eq!(list_id, LIST_ID);
                    let (list, shared) = (fake::<List>(), Rc::clone(&shared));
                    mole!(List::item_by_id, on = &list, move |_, id| {
                        assert_eq!(id, item_id);
                        item(shared.0.clone(), Rc::clone(&shared.1))
                    });
                    list
                });
                lists
            });
            web
        });
        site
    });

    let result = receiver::update_title(&properties);
    assert_eq!(title_set.get(), result.is_ok());
    result
}

fn item(content_type: Option<Value>, title_set: Rc<Cell<bool>>) -> ListItem {
    let (item, expected) = (fake::<ListItem>(), content_type.clone());
    behave(&item, Behavior::DefaultValue);
    mole!(ListItem::get, on = &item, move |_, field| {
        assert_eq!(field, "ContentType");
        content_type.clone()
    });
    mole!(ListItem::set, on = &item, move |_, field, value| {
        assert_eq!((field, Some(&value)), ("Title", expected.as_ref()));
        title_set.set(true);
    });
    item
}

#[test]
fn the_title_becomes_the_content_type() {
    assert_eq!(update(7, Some(Value::Text("Invoice".to_owned()))), Ok(()));
}

#[test]
fn a_short_content_type_is_refused() {
    assert_eq!(update(7, Some(Value::Text("Memo".to_owned()))), Err("too short"));
}

#[test]
#[should_panic(expected = "cannot reach the SharePoint server")]
fn without_moles_nothing_works() {
    Site::new("http://foo");
}
