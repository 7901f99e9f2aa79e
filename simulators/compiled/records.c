/* Named tuples that are built and copied without a call into Python. Each control cycle makes hundreds. */

#include <Python.h>

static PyObject *plan_key;

/* A record's plan is (each field's place by its name, the defaults of its last fields). */
static PyObject *plan_of(PyTypeObject *type) { return PyDict_GetItem(type->tp_dict, plan_key); }

/* Returns 0 if a name is not a field, or is that of one of the first `filled` fields. */
static int put_by_name(PyObject *record, PyObject *plan, Py_ssize_t filled, PyObject *const *values,
                       PyObject *names) {
    for (Py_ssize_t n = 0; names && n < PyTuple_GET_SIZE(names); n++) {
        PyObject *place = PyDict_GetItem(PyTuple_GET_ITEM(plan, 0), PyTuple_GET_ITEM(names, n));
        Py_ssize_t at = place ? PyLong_AsSsize_t(place) : -1;
        if (at < filled) return 0;
        Py_XSETREF(((PyTupleObject *)record)->ob_item[at], Py_NewRef(values[n]));
    }
    return 1;
}

static PyObject *filled_from(PyTypeObject *type, Py_ssize_t size, PyObject *const *values, Py_ssize_t count) {
    PyObject *record = type->tp_alloc(type, size);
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

static PyMethodDef replace_method = {"_replace", (PyCFunction)replace,
                                     METH_METHOD | METH_FASTCALL | METH_KEYWORDS, NULL};

static int is_tuple_class(PyObject *object) {
    return PyType_Check(object) && PyType_FastSubclass((PyTypeObject *)object, Py_TPFLAGS_TUPLE_SUBCLASS);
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
    Py_RETURN_NONE;
}

static PyObject *new(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    if (count != 2 || !is_tuple_class(args[0]) || !(PyTuple_Check(args[1]) || PyList_Check(args[1])))
        return PyErr_Format(PyExc_TypeError, "give a named tuple's class, and a tuple or list of values");
    Py_ssize_t size = PySequence_Fast_GET_SIZE(args[1]);
    return filled_from((PyTypeObject *)args[0], size, PySequence_Fast_ITEMS(args[1]), size);
}

static PyMethodDef functions[] = {
    {"speed_up", speed_up, METH_VARARGS, "Takes a class, each field's place by its name, and the defaults."},
    {"new", (PyCFunction)new, METH_FASTCALL, "As tuple.__new__."},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_mebrat_records", NULL, -1, functions};

PyMODINIT_FUNC PyInit__mebrat_records(void) {
    plan_key = PyUnicode_InternFromString("_plan");
    return plan_key ? PyModule_Create(&definition) : NULL;
}
