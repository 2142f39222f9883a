//! An event receiver that copies an item's content type to its title.

use sharepoint::{ItemEventProperties, Site, Value};

/// Like the code it is modelled on, it trusts the field to be there and to be text.
pub fn update_title(properties: &ItemEventProperties) -> Result<(), &'static str> {
    let web = Site::new(&properties.web_url()).open_web();
    let list = web.lists().get(properties.list_id());
    let mut item = list.item_by_id(properties.list_item_id());
    let content_type = match item.get("ContentType") {
        Some(Value::Text(text)) => text,
        Some(Value::Number(_)) => panic!("wrong type: the content type is not text"),
        None => panic!("missing: the item has no content type"),
    };
    if content_type.len() < 5 {
        return Err("too short");
    }
    if content_type.len() > 60 {
        return Err("too long");
    }
    if content_type.contains("\r\n") {
        return Err("no new lines");
    }
    item.set("Title", Value::Text(content_type));
    item.system_update(false);
    Ok(())
}
