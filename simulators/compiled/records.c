/* A control cycle makes hundreds of named tuples, and reads as many keys of the site. This makes both fast. */

#include <Python.h>

static PyObject *plan_key;

/* A record's plan is (each field's place by its name, the defaults of its last fields). */
static PyObject *plan_of(PyTypeObject *type) { return PyDict_GetItemWithError(type->tp_dict, plan_key); }

/* Returns 0 if a name is not a field, or is that of one of the first `filled` fields. */
static int put_by_name(PyObject *record, PyObject *plan, Py_ssize_t filled, PyObject *const *values,
                       PyObject *names) {
    for (Py_ssize_t n = 0; names && n < PyTuple_GET_SIZE(names); n++) {
        PyObject *place = PyDict_GetItemWithError(PyTuple_GET_ITEM(plan, 0), PyTuple_GET_ITEM(names, n));
        Py_ssize_t at = place ? PyLong_AsSsize_t(place) : -1;
        if (at < filled) return 0;
        Py_XSETREF(((PyTupleObject *)record)->ob_item[at], Py_NewRef(values[n]));
    }
    return 1;
}

static PyObject *filled_from(PyTypeObject *type, Py_ssize_t size, PyObject *const *values, Py_ssize_t count) {
    PyObject *record = type->tp_alloc(type, size);
#if PY_VERSION_HEX >= 0x030E0000
    if (record) ((PyTupleObject *)record)->ob_hash = -1;
#endif
    for (Py_ssize_t at = 0; record && at < count; at++) PyTuple_SET_ITEM(record, at, Py_NewRef(values[at]));
    return record;
}

static PyObject *construct(PyObject *callable, PyObject *const *args, size_t nargsf, PyObject *names) {
    PyTypeObject *type = (PyTypeObject *)callable;
    PyObject *plan = plan_of(type), *defaults = PyTuple_GET_ITEM(plan, 1);
    Py_ssize_t count = PyVectorcall_NARGS(nargsf), size = PyDict_GET_SIZE(PyTuple_GET_ITEM(plan, 0));
    Py_ssize_t required = size - PyTuple_GET_SIZE(defaults);
    int valid = count <= size;
    PyObject *record = filled_from(type, size, args, valid ? count : 0);
    if (!record) return NULL;
    valid = valid && put_by_name(record, plan, count, args + count, names);
    for (Py_ssize_t at = count; valid && at < size; at++) {
        if (PyTuple_GET_ITEM(record, at)) continue;
        valid = at >= required;
        if (valid) PyTuple_SET_ITEM(record, at, Py_NewRef(PyTuple_GET_ITEM(defaults, at - required)));
    }
    if (valid) return record;
    Py_DECREF(record);
    return PyErr_Format(PyExc_TypeError, "the arguments do not fit the fields of %s", type->tp_name);
}

static PyObject *replace(PyObject *self, PyTypeObject *owner, PyObject *const *args, size_t nargsf,
                         PyObject *names) {
    Py_ssize_t size = PyTuple_GET_SIZE(self);
    PyObject *plan = plan_of(owner);
    if (PyVectorcall_NARGS(nargsf) || size != PyDict_GET_SIZE(PyTuple_GET_ITEM(plan, 0)))
        return PyErr_Format(PyExc_TypeError, "_replace takes a whole %s, and only keywords", owner->tp_name);
    PyObject *record = filled_from(Py_TYPE(self), size, ((PyTupleObject *)self)->ob_item, size);
    if (!record || put_by_name(record, plan, 0, args, names)) return record;
    Py_DECREF(record);
    return PyErr_Format(PyExc_ValueError, "%R are not all fields of %s", names, owner->tp_name);
}

static void release(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    PyObject_GC_UnTrack(self);
    for (Py_ssize_t at = 0; at < Py_SIZE(self); at++) Py_XDECREF(PyTuple_GET_ITEM(self, at));
    type->tp_free(self);
    Py_DECREF(type);
}

static PyMethodDef replace_method = {"_replace", (PyCFunction)replace,
                                     METH_METHOD | METH_FASTCALL | METH_KEYWORDS, NULL};

static int is_tuple_class(PyObject *object) {
    PyTypeObject *type = (PyTypeObject *)object;
    return PyType_Check(object) && PyType_FastSubclass(type, Py_TPFLAGS_TUPLE_SUBCLASS) && !type->tp_dictoffset;
}

static PyObject *speed_up(PyObject *module, PyObject *args) {
    PyObject *type, *places, *defaults;
    if (!PyArg_ParseTuple(args, "OO!O!", &type, &PyDict_Type, &places, &PyTuple_Type, &defaults)) return NULL;
    if (!is_tuple_class(type)) return PyErr_Format(PyExc_TypeError, "%R is not a named tuple", type);
    PyObject *plan = PyTuple_Pack(2, places, defaults);
    PyObject *method = PyDescr_NewMethod((PyTypeObject *)type, &replace_method);
    int failed = !plan || !method || PyObject_SetAttr(type, plan_key, plan) ||
                 PyObject_SetAttrString(type, "_replace", method);
    Py_XDECREF(plan);
    Py_XDECREF(method);
    if (failed) return NULL;
    ((PyTypeObject *)type)->tp_vectorcall = construct;
    ((PyTypeObject *)type)->tp_dealloc = release;
    Py_RETURN_NONE;
}

static PyObject *new(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    if (!count || !is_tuple_class(args[0])) return PyErr_Format(PyExc_TypeError, "give a named tuple's class");
    return filled_from((PyTypeObject *)args[0], count - 1, args + 1, count - 1);
}

static getattrofunc usual_getattr;

static PyObject *field_first(PyObject *self, PyObject *name) {
    PyObject *fields = PyObject_GenericGetDict(self, NULL);
    if (!fields) return NULL;
    PyObject *value = Py_XNewRef(PyDict_GetItemWithError(fields, name));
    Py_DECREF(fields);
    return value || PyErr_Occurred() ? value : usual_getattr(self, name);
}

static PyObject *read_fields_first(PyObject *module, PyObject *type) {
    if (!PyType_Check(type)) return PyErr_Format(PyExc_TypeError, "%R is not a class", type);
    getattrofunc *slot = &((PyTypeObject *)type)->tp_getattro;
    usual_getattr = usual_getattr ? usual_getattr : *slot;
    if (*slot == usual_getattr) *slot = field_first;
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {
    {"speed_up", speed_up, METH_VARARGS, "Takes a class, each field's place by its name, and the defaults."},
    {"new", (PyCFunction)new, METH_FASTCALL, "Takes a class, and then a value for each field."},
    {"read_fields_first", read_fields_first, METH_O, "For a pydantic model, whose __getattr__ slows every read."},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_mebrat_records", NULL, -1, functions};

PyMODINIT_FUNC PyInit__mebrat_records(void) {
    plan_key = PyUnicode_InternFromString("_plan");
    return plan_key ? PyModule_Create(&definition) : NULL;
}
