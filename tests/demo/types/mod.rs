//! The documented answers, as a strictly typed client would declare them.

macro_rules! strict {
    ($($name:ident $(<$item:ident>)? { $($field:ident: $type:ty,)* })*) => {$(
        #[derive(Debug, PartialEq, serde::Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "camelCase")]
        pub(crate) struct $name $(<$item>)? { $(pub(crate) $field: $type,)* }
    )*};
}

pub(super) mod clubs;
pub(super) mod core;
pub(super) mod live;
pub(super) mod meet;
