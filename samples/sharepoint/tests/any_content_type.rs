use moles::{Behavior, behave, choose, fake, mole, observe};
use sharepoint::{ItemEventProperties, ListItem, Value};

/// The content type is an input, so `molerun explore` finds each way in which it can be wrong.
#[moles::explore]
fn any_content_type() {
    behave("sharepoint", Behavior::DefaultValue);
    mole!(ListItem::get, |_, _| {
        choose::<Option<Result<String, u8>>>("content_type")
            .map(|field| field.map_or_else(|number| Value::Number(number.into()), Value::Text))
    });
    observe("result", &receiver::update_title(&fake::<ItemEventProperties>()));
}
