//! Recognises the standard library's types, which cannot be read or built field by field because
//! their fields have invariants. Fields are found by name, never by an assumed offset.

use std::sync::Arc;

use crate::{DebugInfo, Error, Field, Kind, Scalar, Type};

/// How a type must be read and built: as one of the standard library's special types, or plainly by
/// its fields.
pub(crate) enum Shape {
    /// Classifies a guest type as a vector, a slice, a string or a file path, which is read and built
    /// through its pointer and length.
    Sequence(Sequence),
    /// Classifies a guest type as an `Rc<T>` or `Arc<T>` of a sized `T`, and holds that `T`.
    Counted(Arc<Type>),
    /// A pointer to `dyn Trait`. `data` and `vtable` are the offsets of its two words, and `header`
    /// is the size of any reference counts before the pointee.
    Dynamic { trait_path: String, data: u32, vtable: u32, header: u32 },
    /// Classifies a guest type as one of std's that adds bookkeeping around a single field, as
    /// `Cell`, `Mutex` and `Pin` do, and holds that field.
    Wrapper(Field),
    /// A `Cow`, which is read through either variant and always built as `Owned`.
    CloneOnWrite,
    /// Classifies a guest type as a `NonZero<T>`, and holds its integer type.
    NonZero(Scalar),
    /// `Duration`, `SystemTime` or `Instant`, with the offsets of its seconds and nanoseconds.
    Time { secs: u32, nanos: u32, max_secs: Option<u64> },
    /// An `io::Error`, with the type of the enum that represents it.
    IoError(Arc<Type>),
    /// Classifies a guest type as a `NonNull<T>` of a sized `T`, and holds that `T` if it is known.
    NonNull(Option<Arc<Type>>),
    /// A `Weak<T>` of `Rc` or `Arc`, which is always built as one that never had a value.
    Weak,
    /// A std type with private fields whose invariants are unknown, so that it is built only with a
    /// default in every field.
    DefaultOnly,
    /// A type without hidden invariants, which is read and built field by field.
    Plain,
}

/// The layout of a vector, slice or string. `pointer`, `length` and `capacity` are the byte offsets
/// of those fields.
pub(crate) struct Sequence {
    /// The element type of a guest's vector or slice. `None` for a string or a file path.
    pub element: Option<Arc<Type>>,
    pub pointer: u32,
    pub length: u32,
    pub capacity: Option<u32>,
    /// The size in bytes of the reference counts before the elements of a slice or a string. Zero
    /// unless it is in an `Rc` or `Arc`.
    pub header: u32,
    /// Whether this guest string is a C string, whose length includes a final NUL.
    pub nul_terminated: bool,
}

/// The size in bytes of the two reference counts at the start of an `Rc` or `Arc`'s heap block.
pub(crate) const RC_HEADER_SIZE: u32 = 8;
/// The greatest number of seconds in a built `SystemTime` or `Instant`: the last second of the year
/// 9999.
const MAX_CLOCK_SECS: u64 = 253_402_300_799;
/// How many nested fields of a std type are searched for a wanted one, such as a `Vec`'s length. The
/// limit ends a cycle in damaged DWARF.
const MAX_FIELDS_SEARCHED: u32 = 200;

/// Decides whether values of `ty` are read and built as one of std's special types, such as `Vec` or
/// `Rc`, or plainly by their fields. Fails for a std type whose fields are not laid out as molerun
/// expects.
pub(crate) fn shape(debug: &DebugInfo, ty: &Type) -> Result<Shape, Error> {
    if ty.path() == "alloc::borrow::Cow" {
        return Ok(Shape::CloneOnWrite);
    }
    let Kind::Struct { fields, generics } = &ty.kind else { return Ok(Shape::Plain) };
    let is_named = |name: &str| fields.iter().any(|field| field.name == name);
    if !ty.is_std() && !ty.name.starts_with(['&', '*']) {
        return Ok(Shape::Plain);
    }
    let find = |name: &str| {
        let missing = || Error::Unbuildable { ty: ty.name.clone(), reason: UNKNOWN_LAYOUT };
        find_field(debug, ty, &|field, _| field.name == name, &mut { MAX_FIELDS_SEARCHED })
            .ok_or_else(missing)
    };
    let argument = || generics.first().map(|&id| debug.ty(id)).transpose();
    let is_wide = ty.size == 8;
    Ok(match ty.path() {
        _ if is_named("data_ptr") || is_named("vtable") && is_wide && is_named("pointer") => {
            wide_pointer(debug, ty, ty, 0)?
        }
        "alloc::vec::Vec"
        | "alloc::string::String"
        | "std::path::PathBuf"
        | "std::ffi::os_str::OsString" => Shape::Sequence(Sequence {
            element: argument()?,
            pointer: find("ptr")?.offset,
            length: find("len")?.offset,
            capacity: Some(find("cap")?.offset),
            header: 0,
            nul_terminated: false,
        }),
        "alloc::ffi::c_str::CString" => wide_pointer(debug, ty, &*debug.ty(find("inner")?.ty)?, 0)?,
        "alloc::rc::Rc" | "alloc::sync::Arc" if is_wide => {
            wide_pointer(debug, ty, &*debug.ty(find("pointer")?.ty)?, RC_HEADER_SIZE)?
        }
        "alloc::rc::Rc" | "alloc::sync::Arc" => argument()?.map_or(Shape::Plain, Shape::Counted),
        "alloc::rc::Weak" | "alloc::sync::Weak" => Shape::Weak,
        "core::ptr::non_null::NonNull" if !is_wide => Shape::NonNull(argument()?),
        "core::num::nonzero::NonZero" => match argument()?.map(|inner| inner.kind.clone()) {
            Some(Kind::Scalar(scalar)) => Shape::NonZero(scalar),
            _ => Shape::Plain,
        },
        "core::time::Duration" | "std::time::SystemTime" | "std::time::Instant" => {
            let scalar_of = |size| {
                let wanted =
                    |_: &Field, ty: &Type| matches!(ty.kind, Kind::Scalar(_)) && ty.size == size;
                find_field(debug, ty, &wanted, &mut { MAX_FIELDS_SEARCHED })
                    .map(|field| field.offset)
            };
            let max_secs = (ty.short_name() != "Duration").then_some(MAX_CLOCK_SECS);
            match scalar_of(8).zip(scalar_of(4)) {
                Some((secs, nanos)) => Shape::Time { secs, nanos, max_secs },
                None => Shape::DefaultOnly,
            }
        }
        "std::io::error::Error" | "core::io::error::Error" => {
            let is_enum = |_: &Field, ty: &Type| matches!(ty.kind, Kind::Enum { .. });
            match find_field(debug, ty, &is_enum, &mut { MAX_FIELDS_SEARCHED })
                .filter(|field| field.offset == 0)
            {
                Some(field) => Shape::IoError(debug.ty(field.ty)?),
                None => Shape::DefaultOnly,
            }
        }
        _ if let Some(payload) = wrapped_field(ty) => Shape::Wrapper(payload.clone()),
        path if ty.has_private_fields() && !has_no_invariant(path) => Shape::DefaultOnly,
        _ => Shape::Plain,
    })
}

const UNKNOWN_LAYOUT: &str =
    "this standard library lays it out in a way that molerun does not know";

fn has_no_invariant(path: &str) -> bool {
    path.starts_with("core::net::") || path.starts_with("core::ops::range::")
}

fn wrapped_field(ty: &Type) -> Option<&Field> {
    let name = match ty.short_name() {
        "Cell" | "UnsafeCell" | "RefCell" | "ManuallyDrop" => "value",
        "Mutex" | "RwLock" if ty.name.contains("::poison::") => "data",
        "Pin" => return ty.fields().first(),
        _ => return None,
    };
    ty.fields().iter().find(|field| field.name == name)
}

/// Describes how to read and build `outer`, a type that holds a pointer to a slice, a string or a
/// trait object. `wide` is the struct of two words by which DWARF describes that pointer, and
/// `header` is the size of any reference counts before the pointee.
fn wide_pointer(debug: &DebugInfo, outer: &Type, wide: &Type, header: u32) -> Result<Shape, Error> {
    let field = |name: &str| wide.fields().iter().find(|field| field.name == name);
    if let Some((data, vtable)) = field("pointer").zip(field("vtable")) {
        let bounds = outer.name.split_once("dyn ").map_or("", |(_, bounds)| bounds);
        let principal = bounds.split(" + ").next().unwrap_or_default();
        let trait_path = principal.trim_end_matches(", alloc::alloc::Global>").to_owned();
        return Ok(Shape::Dynamic { trait_path, data: data.offset, vtable: vtable.offset, header });
    }
    let Some((data, length)) = field("data_ptr").zip(field("length")) else {
        return Ok(Shape::Plain);
    };
    let pointee = (outer.name.trim_start_matches("&mut ").trim_start_matches('&'))
        .trim_start_matches("alloc::boxed::Box<")
        .trim_start_matches("alloc::rc::Rc<")
        .trim_start_matches("alloc::sync::Arc<");
    let pointee = pointee.trim_end_matches(", alloc::alloc::Global>");
    let nul_terminated = pointee.ends_with("::CStr") || pointee.ends_with("::CString");
    let is_text = matches!(pointee, "str" | "std::path::Path" | "std::ffi::os_str::OsStr");
    let element = match (&outer.kind, &debug.ty(data.ty)?.kind) {
        _ if is_text || nul_terminated => None,
        _ if !pointee.starts_with('[') && !outer.name.starts_with('*') => {
            let reason = "it points at an unsized type that is neither a slice nor a string";
            return Err(Error::Unbuildable { ty: outer.name.clone(), reason });
        }
        (Kind::Struct { generics, .. }, _) if header > 0 => generics.first().copied(),
        (_, Kind::Pointer { pointee, .. }) => *pointee,
        _ => None,
    };
    Ok(Shape::Sequence(Sequence {
        element: element.map(|id| debug.ty(id)).transpose()?,
        pointer: data.offset,
        length: length.offset,
        capacity: None,
        header,
        nul_terminated,
    }))
}

/// Searches a type's nested fields depth first for one that a predicate accepts. The offset of the
/// returned field is counted from the start of the outermost type.
fn find_field(
    debug: &DebugInfo,
    ty: &Type,
    wanted: &dyn Fn(&Field, &Type) -> bool,
    budget: &mut u32,
) -> Option<Field> {
    ty.fields().iter().find_map(|field| {
        *budget = budget.checked_sub(1)?;
        let inner = debug.ty(field.ty).ok()?;
        if wanted(field, &inner) {
            return Some(field.clone());
        }
        let found = find_field(debug, &inner, wanted, budget)?;
        Some(Field { offset: found.offset.checked_add(field.offset)?, ..found })
    })
}

impl Sequence {
    /// The size and alignment in bytes of one element of this vector, slice or string.
    pub fn element_layout(&self) -> (u32, u32) {
        self.element.as_ref().map_or((1, 1), |element| (element.size, element.align))
    }
}

/// Describes a method's `self` parameter: the type of the object that it is or points at, and how to
/// find that object from the argument.
#[derive(Clone, Debug)]
pub struct Receiver {
    /// The type of the object that a method's `self` parameter is or points at. `None` if it is
    /// unsized.
    pub ty: Option<Arc<Type>>,
    /// The offset of a method's receiver object from the address in its `self` argument, which is not
    /// zero for an `Rc` or `Arc`. `None` if the object is passed by value.
    pub instance_offset: Option<u32>,
}

impl Receiver {
    /// Describes a `self` parameter of this type, looking through a reference, a `Box`, an `Rc` or
    /// an `Arc`, and through a `Pin` of any of them.
    pub fn of(debug: &DebugInfo, parameter: &Arc<Type>) -> Receiver {
        let pinned = parameter.fields().first().filter(|_| parameter.path() == "core::pin::Pin");
        let pointer =
            pinned.and_then(|field| debug.ty(field.ty).ok()).unwrap_or(Arc::clone(parameter));
        let (ty, instance_offset) = match (&pointer.kind, shape(debug, &pointer)) {
            (Kind::Pointer { pointee, .. }, _) => {
                (pointee.and_then(|id| debug.ty(id).ok()), Some(0))
            }
            (_, Ok(Shape::Counted(inner))) => {
                let header = RC_HEADER_SIZE.next_multiple_of(inner.align);
                (Some(inner), Some(header))
            }
            _ if pointer.name.starts_with('&') => (None, Some(0)),
            _ => (Some(pointer), None),
        };
        Receiver { ty, instance_offset }
    }
}

impl DebugInfo {
    /// Whether a variant can exist, because none of its fields is of an empty type such as `!`.
    pub(crate) fn has_values(&self, variant: &crate::Variant) -> bool {
        let is_empty =
            |ty: Arc<Type>| matches!(&ty.kind, Kind::Enum { variants, .. } if variants.is_empty());
        !variant.fields.iter().flat_map(|field| self.ty(field.ty)).any(is_empty)
    }

    /// For `&mut T`, returns `T` and false. For `&mut [T]`, returns `T` and true. `None` if `ty` is
    /// not a mutable reference.
    pub fn mutable_pointee(&self, ty: &Type) -> Option<(Arc<Type>, bool)> {
        let pointee = |ty: &Type| match ty.kind {
            Kind::Pointer { pointee, .. } => self.ty(pointee?).ok(),
            _ => None,
        };
        match ty.name.strip_prefix("&mut ")?.starts_with('[') && !ty.fields().is_empty() {
            true => Some((pointee(&*self.ty(ty.fields()[0].ty).ok()?)?, true)),
            false => Some((pointee(ty)?, false)),
        }
    }

    /// Whether `ty` points at a trait object for which the module has no vtable, so that no real
    /// value of it can be built.
    pub fn is_unimplemented(&self, ty: &Type) -> bool {
        let Ok(Shape::Dynamic { trait_path, .. }) = shape(self, ty) else { return false };
        self.implementors(&trait_path).is_empty()
    }

    /// Whether `ty` is plain data that outside code could overwrite with any other value: it has no
    /// private invariants, and its name shows no references or closures.
    pub fn is_plain_data(&self, ty: &Type) -> bool {
        match shape(self, ty) {
            Ok(Shape::Plain) => {
                !ty.has_private_fields()
                    && !ty.name.contains(['&', '{'])
                    && ty.size > 0
                    && !matches!(ty.kind, Kind::Opaque | Kind::Pointer { .. })
            }
            Ok(Shape::Sequence(_) | Shape::Time { .. } | Shape::NonZero(_)) => {
                !ty.name.contains('&')
            }
            _ => false,
        }
    }
}
