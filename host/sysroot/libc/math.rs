//! `math.h`, from the libm crate. `compiler_builtins` has the exact functions: `sqrt`, `floor`,
//! `fmod` and their kin.

use core::ffi::{c_int, c_long, c_longlong};

/// Defines C `math.h` functions in double and single precision, from the libm crate. In the signature
/// that the macro is given, `Real` stands for `f64` or `f32`.
macro_rules! functions {
    (
        $parameters:tt -> $result:ty, |$function:ident| $body:expr;
        $($double:ident / $single:ident),+
    ) => {
        $(
            functions!(@one f64, $double, $double, $parameters -> $result, |$function| $body);
            functions!(@one f32, $single, $single, $parameters -> $result, |$function| $body);
        )+
    };
    // This rule defines a function that libm lacks from one that it has.
    (
        $parameters:tt -> $result:ty, |$function:ident = $base:ident / $basef:ident| $body:expr;
        $double:ident / $single:ident
    ) => {
        functions!(@one f64, $double, $base, $parameters -> $result, |$function| $body);
        functions!(@one f32, $single, $basef, $parameters -> $result, |$function| $body);
    };
    (
        @one $real:ty, $name:ident, $base:ident,
        $parameters:tt -> $result:ty, |$function:ident| $body:expr
    ) => {
        const _: () = {
            type Real = $real;

            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name $parameters -> $result {
                let $function = libm::$base;
                $body
            }
        };
    };
}

/// Returns the first of two results, and stores the second in `out`.
///
/// # Safety
///
/// `out` must be valid for writing.
unsafe fn split<First, Second>(results: (First, Second), out: *mut Second) -> First {
    out.write(results.1);
    results.0
}

functions! {
    (x: Real) -> Real, |f| f(x);
    acos/acosf, acosh/acoshf, asin/asinf, asinh/asinhf, atan/atanf, atanh/atanhf, cos/cosf,
    cosh/coshf, erf/erff, erfc/erfcf, exp/expf, exp10/exp10f, exp2/exp2f, expm1/expm1f, j0/j0f,
    j1/j1f, lgamma/lgammaf, log/logf, log10/log10f, log1p/log1pf, log2/log2f, sin/sinf, sinh/sinhf,
    tan/tanf, tanh/tanhf, tgamma/tgammaf, y0/y0f, y1/y1f
}
functions! {
    (x: Real, y: Real) -> Real, |f| f(x, y);
    atan2/atan2f, hypot/hypotf, nextafter/nextafterf, pow/powf, remainder/remainderf
}
functions! { (x: Real, exponent: c_int) -> Real, |f| f(x, exponent); ldexp/ldexpf, scalbn/scalbnf }
functions! { (order: c_int, x: Real) -> Real, |f| f(order, x); jn/jnf, yn/ynf }
functions! { (x: Real) -> c_int, |f| f(x); ilogb/ilogbf }
functions! {
    (x: Real, out: *mut c_int) -> Real, |f| split(f(x), out);
    frexp/frexpf, lgamma_r/lgammaf_r
}
functions! { (x: Real, whole: *mut Real) -> Real, |f| split(f(x), whole); modf/modff }
functions! {
    (x: Real, y: Real, quotient: *mut c_int) -> Real, |f| split(f(x, y), quotient);
    remquo/remquof
}
functions! {
    (x: Real, sin: *mut Real, cos: *mut Real) -> (), |f| *sin = split(f(x), cos);
    sincos/sincosf
}
functions! { (x: Real) -> Real, |f = rint/rintf| f(x); nearbyint/nearbyintf }
functions! { (x: Real) -> c_long, |f = rint/rintf| f(x) as c_long; lrint/lrintf }
functions! { (x: Real) -> c_longlong, |f = rint/rintf| f(x) as c_longlong; llrint/llrintf }
functions! { (x: Real) -> c_long, |f = round/roundf| f(x) as c_long; lround/lroundf }
functions! { (x: Real) -> c_longlong, |f = round/roundf| f(x) as c_longlong; llround/llroundf }
functions! {
    (x: Real) -> Real,
    |f = ilogb/ilogbf| match x {
        0.0 => Real::NEG_INFINITY,
        _ if x.is_finite() => f(x) as Real,
        _ => x * x,
    };
    logb/logbf
}
