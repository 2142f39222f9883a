//! Turns DWARF entries into [`Type`]s, each when it is first asked for.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError};

use gimli::{AttributeValue, Reader as _};

use super::debug_info::{
    DebugInfo, Entry, MAX_ORIGIN_CHAIN, Unit, Vtable, is_named_type, join, number,
};
use crate::scalar::{load, truncate};
use crate::{Error, Field, Kind, Ownership, Scalar, Tag, Type, TypeId, Variant};

/// How many aliases, pointers or arrays may be nested in one type. The limit ends a cycle in
/// damaged DWARF.
const MAX_CHAIN: u32 = 32;

/// A function's source-level signature.
#[derive(Clone, Debug)]
pub struct FunctionType {
    /// The function's parameters, in the order of the source.
    pub params: Vec<Parameter>,
    /// The function's return type, which is `()` if it returns nothing.
    pub result: Arc<Type>,
}

/// A parameter in a function's source-level signature.
#[derive(Clone, Debug)]
pub struct Parameter {
    /// The parameter's name. `None` if the parameter is a pattern, or DWARF gives no name.
    pub name: Option<String>,
    /// The parameter's type in the source.
    pub ty: Arc<Type>,
    /// Whether DWARF locates this parameter in the function's own stack frame. Unoptimised code keeps
    /// there every parameter that is not passed by address.
    pub in_frame: bool,
}

impl DebugInfo {
    /// Reads the type with this id from the DWARF. Each type is parsed once and then cached.
    ///
    /// # Errors
    /// When the DWARF entry is damaged.
    pub fn ty(&self, id: TypeId) -> Result<Arc<Type>, Error> {
        self.ty_within(id, MAX_CHAIN)
    }

    /// Reads a function's source-level signature. `entry` is the function's
    /// [`Instance::entry`](crate::Instance::entry).
    ///
    /// # Errors
    /// When the DWARF entry is damaged.
    pub fn function_type(&self, entry: u32) -> Result<FunctionType, Error> {
        let (mut params, mut result) = (Vec::<Parameter>::new(), None);
        let mut next = Some(entry as usize);
        for _ in 0..MAX_ORIGIN_CHAIN {
            let Some(offset) = next else { break };
            let (unit, entry) = self.entry(offset)?;
            result = result.or(unit.reference(&entry, gimli::DW_AT_type));
            let mut listed = Vec::new();
            for child in unit.children(&entry)? {
                let ty = unit.reference(&child, gimli::DW_AT_type);
                if let (gimli::DW_TAG_formal_parameter, Some(ty)) = (child.tag(), ty) {
                    let name = unit.text(&child, gimli::DW_AT_name);
                    let in_frame = is_in_frame(&child);
                    listed.push(Parameter { name, ty: self.ty(TypeId(ty))?, in_frame });
                }
            }
            // A method's declaration also lists the hidden argument of `#[track_caller]`.
            listed.pop_if(|last| {
                last.name.is_none() && last.ty.name == "&core::panic::location::Location"
            });
            if listed.len() > params.len() {
                params = listed;
            }
            next = unit.origin(&entry);
        }
        let result = result.map_or_else(|| Ok(unit_type()), |ty| self.ty(TypeId(ty)))?;
        Ok(FunctionType { params, result })
    }

    /// Finds the struct or enum with this full name, searching every compile unit.
    pub fn type_named(&self, name: &str) -> Option<Arc<Type>> {
        self.find_type(name, |_| true)
    }

    /// Finds the struct or enum with this full name, searching only the compile units of the crate
    /// that defines it. That is much quicker than [`DebugInfo::type_named`].
    pub fn type_in_own_crate(&self, name: &str) -> Option<Arc<Type>> {
        self.find_type(name, |unit| {
            let root = unit.inner.entry(unit.lazy.header.root_offset()).ok();
            let found = root.and_then(|root| super::functions::rust_unit(unit, &root)?.crate_name);
            found.as_deref() == name.split("::").next()
        })
    }

    fn find_type(&self, name: &str, is_searched: impl Fn(Unit<'_>) -> bool) -> Option<Arc<Type>> {
        let (path, arguments) = name.split_at(name.find('<').unwrap_or(name.len()));
        let (scope, short) = path.rsplit_once("::")?;
        let short = format!("{short}{arguments}");
        let units = self.units.iter().filter_map(|lazy| self.unit(lazy).ok());
        units.filter(|&unit| is_searched(unit)).find_map(|unit| {
            let candidates = scopes(unit).iter().filter(|(_, found)| ***found == *scope);
            let is_it = |offset| {
                unit.inner.entry(offset).is_ok_and(|entry| {
                    unit.text(&entry, gimli::DW_AT_name).as_ref() == Some(&short)
                })
            };
            let offset =
                candidates.map(|(&offset, _)| offset).filter(|&offset| is_it(offset)).min()?;
            self.ty(TypeId(unit.start() + offset.0)).ok()
        })
    }

    /// The types that the module turns into `dyn Trait`, each with the address of its vtable.
    pub fn implementors(&self, trait_path: &str) -> Vec<(Arc<Type>, u32)> {
        let suffix = format!(" as {trait_path}>::{{vtable}}");
        let vtables = self.vtables.get_or_init(|| self.find_vtables());
        let mut found: Vec<_> = (vtables.iter().filter(|vtable| vtable.name.ends_with(&suffix)))
            .filter_map(|vtable| {
                let (unit, entry) = self.entry(vtable.ty).ok()?;
                let implementor = unit.reference(&entry, gimli::DW_AT_containing_type)?;
                Some((self.ty(TypeId(implementor)).ok()?, vtable.address))
            })
            .collect();
        found.sort_by(|a, b| a.0.name.cmp(&b.0.name));
        found.dedup_by(|a, b| a.0.name == b.0.name);
        found
    }

    fn find_vtables(&self) -> Vec<Vtable> {
        let mut vtables = Vec::new();
        for unit in self.units.iter().filter_map(|lazy| self.unit(lazy).ok()) {
            // A damaged unit only means fewer implementors.
            let _ = unit.walk(
                |tag| tag == gimli::DW_TAG_variable,
                |entry, _| {
                    if entry.depth() == 1
                        && let Some(name) = unit.text(entry, gimli::DW_AT_name)
                        && let Some(ty) = unit.reference(entry, gimli::DW_AT_type)
                        && let Some(address) = static_address(entry)
                    {
                        vtables.push(Vtable { name, address, ty });
                    }
                },
            );
        }
        vtables
    }

    fn ty_within(&self, id: TypeId, chain: u32) -> Result<Arc<Type>, Error> {
        let known = || self.types.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(ty) = known().get(&id) {
            return Ok(Arc::clone(ty));
        }
        let chain = chain.checked_sub(1).ok_or(Error::Dwarf("a type contains itself".into()))?;
        let (unit, entry) = self.entry(id.0)?;
        let inner_id = unit.reference(&entry, gimli::DW_AT_type).map(TypeId);
        let inner = || inner_id.map_or_else(|| Ok(unit_type()), |id| self.ty_within(id, chain));
        let mut name = qualified_name(unit, &entry);
        let mut size = number(&entry, gimli::DW_AT_byte_size).unwrap_or(0);
        let mut align = number(&entry, gimli::DW_AT_alignment);
        let kind = match entry.tag() {
            gimli::DW_TAG_typedef
            | gimli::DW_TAG_const_type
            | gimli::DW_TAG_volatile_type
            | gimli::DW_TAG_restrict_type
            | gimli::DW_TAG_atomic_type => return inner(),
            gimli::DW_TAG_base_type => base_kind(&entry, &name, size),

            gimli::DW_TAG_pointer_type | gimli::DW_TAG_reference_type => {
                if name.is_empty() {
                    name = format!("*{}", inner()?.name);
                }
                size = 4;
                Kind::Pointer { pointee: inner_id, ownership: ownership(&name) }
            }
            gimli::DW_TAG_array_type if let Some(element) = inner_id => {
                let counts = unit.children(&entry)?;
                let counts = counts.iter().map(|range| number(range, gimli::DW_AT_count));
                let length =
                    counts.fold(1_u32, |all, count| all.saturating_mul(count.unwrap_or(0)));
                let inner = inner()?;
                name = format!("[{}; {length}]", inner.name);
                (size, align) = (inner.size.saturating_mul(length), Some(inner.align));
                Kind::Array { element, length }
            }
            gimli::DW_TAG_enumeration_type if size <= 16 => fieldless_enum(unit, &entry, size)?,
            gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type => self.record(unit, &entry)?,
            _ => Kind::Opaque,
        };
        // C leaves the alignment out. The largest that the size allows is always enough.
        let natural = 1 << size.max(1).trailing_zeros().min(4);
        let align = align.filter(|align| align.is_power_of_two()).unwrap_or(natural);
        let ty = Arc::new(Type { name, size, align, kind });
        known().insert(id, Arc::clone(&ty));
        Ok(ty)
    }

    fn record(&self, unit: Unit<'_>, entry: &Entry) -> Result<Kind, Error> {
        let children = unit.children(entry)?;
        if let Some(part) = children.iter().find(|c| c.tag() == gimli::DW_TAG_variant_part) {
            return self.enumeration(unit, part);
        }
        if children.iter().any(|child| child.has_attr(gimli::DW_AT_bit_size)) {
            return Ok(Kind::Opaque);
        }
        let generics = (children.iter())
            .filter(|child| child.tag() == gimli::DW_TAG_template_type_parameter)
            .filter_map(|child| unit.reference(child, gimli::DW_AT_type).map(TypeId))
            .collect();
        Ok(Kind::Struct { fields: fields(unit, &children), generics })
    }

    fn enumeration(&self, unit: Unit<'_>, part: &Entry) -> Result<Kind, Error> {
        let children = unit.children(part)?;
        let mut tag = None;
        if let Some(field) = fields(unit, &children).first() {
            let size = number(&self.entry(field.ty.0)?.1, gimli::DW_AT_byte_size).unwrap_or(4);
            tag = Some(Tag { offset: field.offset, size: size.min(16) });
        }
        let mut variants = Vec::new();
        for variant in children.iter().filter(|child| child.tag() == gimli::DW_TAG_variant) {
            let Some(member) = fields(unit, &unit.children(variant)?).pop() else { continue };
            let (payload_unit, payload) = self.entry(member.ty.0)?;
            let value = constant(variant, gimli::DW_AT_discr_value);
            variants.push(Variant {
                name: payload_unit.text(&payload, gimli::DW_AT_name).unwrap_or(member.name),
                tag: value.zip(tag).map(|(value, tag)| truncate(value, tag.size)),
                fields: fields(payload_unit, &payload_unit.children(&payload)?),
            });
        }
        Ok(Kind::Enum { tag, variants })
    }
}

fn unit_type() -> Arc<Type> {
    Arc::new(Type { name: "()".to_owned(), size: 0, align: 1, kind: Kind::Unit })
}

fn qualified_name(unit: Unit<'_>, entry: &Entry) -> String {
    let name = unit.text(entry, gimli::DW_AT_name).unwrap_or_default();
    if !is_named_type(entry.tag()) {
        return name;
    }
    join(scopes(unit).get(&entry.offset()).map_or("", |scope| scope), &name)
}

fn scopes(unit: Unit<'_>) -> &HashMap<gimli::UnitOffset, Arc<str>> {
    unit.lazy.scopes.get_or_init(|| {
        let mut scopes = HashMap::new();
        // What comes after damage keeps its short name.
        let _ = unit.walk(is_named_type, |entry, scope| {
            scopes.insert(entry.offset(), Arc::clone(scope));
        });
        scopes
    })
}

fn base_kind(entry: &Entry, name: &str, size: u32) -> Kind {
    let Some(AttributeValue::Encoding(encoding)) = entry.attr_value(gimli::DW_AT_encoding) else {
        return Kind::Opaque;
    };
    Kind::Scalar(match (encoding, size) {
        _ if name == "!" => return Kind::Enum { tag: None, variants: Vec::new() },
        (_, 0) => return Kind::Unit,
        (gimli::DW_ATE_boolean, 1) => Scalar::Bool,
        (gimli::DW_ATE_UTF, 4) => Scalar::Char,
        (gimli::DW_ATE_float, 4) => Scalar::F32,
        (gimli::DW_ATE_float, 8) => Scalar::F64,
        (gimli::DW_ATE_signed | gimli::DW_ATE_signed_char, 1 | 2 | 4 | 8 | 16) => {
            Scalar::Signed(size as u8)
        }
        (gimli::DW_ATE_unsigned | gimli::DW_ATE_unsigned_char, 1 | 2 | 4 | 8 | 16) => {
            Scalar::Unsigned(size as u8)
        }
        _ => return Kind::Opaque,
    })
}

fn ownership(name: &str) -> Ownership {
    match name {
        _ if name.starts_with("&mut ") => Ownership::Mutable,
        _ if name.starts_with('&') => Ownership::Shared,
        _ if name.starts_with("alloc::boxed::Box<") => Ownership::Boxed,
        _ if name.starts_with('*') => Ownership::Raw,
        _ => Ownership::Function,
    }
}

fn fieldless_enum(unit: Unit<'_>, entry: &Entry, size: u32) -> Result<Kind, Error> {
    let variants = (unit.children(entry)?.iter())
        .filter(|child| child.tag() == gimli::DW_TAG_enumerator)
        .map(|child| Variant {
            name: unit.text(child, gimli::DW_AT_name).unwrap_or_default(),
            tag: constant(child, gimli::DW_AT_const_value).map(|value| truncate(value, size)),
            fields: Vec::new(),
        })
        .collect();
    Ok(Kind::Enum { tag: Some(Tag { offset: 0, size }), variants })
}

fn fields(unit: Unit<'_>, children: &[Entry]) -> Vec<Field> {
    // A function item has no bytes. DWARF shows it as a function pointer, aligned as `()` is.
    let is_function_item = |member: &Entry| {
        let ty =
            unit.reference(member, gimli::DW_AT_type).and_then(|ty| ty.checked_sub(unit.start()));
        number(member, gimli::DW_AT_alignment) == Some(1)
            && ty.and_then(|ty| unit.inner.entry(gimli::UnitOffset(ty)).ok()).is_some_and(|ty| {
                ty.tag() == gimli::DW_TAG_pointer_type
                    && ownership(&unit.text(&ty, gimli::DW_AT_name).unwrap_or_default())
                        == Ownership::Function
            })
    };
    let members = children.iter().filter(|child| child.tag() == gimli::DW_TAG_member);
    members
        .filter(|member| !is_function_item(member))
        .filter_map(|member| {
            let access = member.attr_value(gimli::DW_AT_accessibility);
            Some(Field {
                name: unit.text(member, gimli::DW_AT_name).unwrap_or_default(),
                offset: number(member, gimli::DW_AT_data_member_location)?,
                ty: TypeId(unit.reference(member, gimli::DW_AT_type)?),
                public: matches!(
                    access,
                    None | Some(AttributeValue::Accessibility(gimli::DW_ACCESS_public))
                ),
            })
        })
        .collect()
}

fn constant(entry: &Entry, attribute: gimli::DwAt) -> Option<u128> {
    match entry.attr_value(attribute)? {
        AttributeValue::Sdata(value) => Some(i128::from(value) as u128),
        AttributeValue::Block(bytes) => load(bytes.bytes(), 0, bytes.len() as u32),
        other => other.udata_value().map(u128::from),
    }
}

fn location(entry: &Entry) -> Option<Vec<u8>> {
    Some(entry.attr_value(gimli::DW_AT_location)?.exprloc_value()?.0.bytes().to_vec())
}

fn is_in_frame(parameter: &Entry) -> bool {
    location(parameter).is_some_and(|code| code.first() == Some(&gimli::DW_OP_fbreg.0))
}

fn static_address(variable: &Entry) -> Option<u32> {
    let code = location(variable).filter(|code| code.first() == Some(&gimli::DW_OP_addr.0))?;
    Some(load(&code, 1, 4)? as u32).filter(|&address| address != 0 && address != u32::MAX)
}
